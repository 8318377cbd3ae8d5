"""PPO settings for rl-zoo3, which reads `hyperparams` from the file that --conf-file names."""

hyperparams = {
    "default": {
        "policy": "MlpPolicy",
        "n_timesteps": 500_000,
        "normalize": True,
        "n_envs": 32,
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.97,
        "gae_lambda": 0.6,
        "learning_rate": "lin_3e-3",
    }
}
