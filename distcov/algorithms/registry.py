"""The built-in algorithms and planners. Each is imported only when a run needs it."""

ALGORITHMS = {
    "linf": "distcov.algorithms.linf:Linf",
    "codex_landmarks": "distcov.algorithms.codex_landmarks.method:CodexLandmarks",
    "directions": "distcov.algorithms.directions.method:Directions",
    "goals": "distcov.algorithms.goals.method:Goals",
    "marginals": "distcov.algorithms.marginals.method:Marginals",
    "linf_learned": "distcov.algorithms.linf_learned.method:LinfLearned",
    "pushforward": "distcov.algorithms.pushforward:Pushforward",
    "codex": "distcov.algorithms.codex.method:Codex",
    "codex_r": "distcov.algorithms.codex.with_reward:CodexR",
    "codex_w": "distcov.algorithms.codex_w.method:CodexW",
    "recipe": "distcov.algorithms.recipe:Recipe",
    "maxent": "distcov.algorithms.maxent:MaxEnt",
    "rnd": "distcov.algorithms.rnd.method:Rnd",
    "uniform": "distcov.algorithms.uniform:Uniform",
}

PLANNERS = {
    "ppo": "distcov.planners.ppo:PpoSettings",
    "rllib": "distcov.planners.rllib:RllibSettings",
    "reinforce": "distcov.planners.reinforce:ReinforceSettings",
    "psdp": "distcov.planners.psdp:PsdpSettings",
    "exact": "distcov.planners.exact:ExactSettings",
    "heads": "distcov.algorithms.directions.planner:HeadsSettings",
    "hindsight": "distcov.algorithms.goals.planner:HindsightSettings",
}
