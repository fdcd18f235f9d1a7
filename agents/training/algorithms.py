"""Stable-Baselines3 models: building one from settings, and its state as plain tensors."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from torch import Tensor, nn

from agents.encoder import PointerPolicy, SetEncoder, TokenEncoder
from agents.features.routes import RouteAdapter
from agents.policies.saved import ROUTED, Description, entries_of
from agents.training.envs import RouteEnv, TrainingEnv
from agents.training.recipes import OWN_KEYS, Settings, TrainingSet
from uav_env import Family, InputError, Scenario
from uav_env.basics.jit import Floats32
from uav_env.observation.layout import groups_of

Model = Any  # The algorithms have different parts, so no one type fits.
_CLASSES = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
_RESERVED = {"policy", "env", "seed", "device", "action_noise"}
_SDE = {"use_sde", "sde_sample_freq", "use_sde_at_warmup"}  # Saved agents have no gSDE.
_LOGGING = {"verbose", "tensorboard_log"}
_BUFFER = ("observations", "next_observations", "actions", "rewards", "dones")


def accepted_keys(algo: str) -> list[str]:
    """The algorithm's arguments that are plain values and aren't set from elsewhere."""
    names = inspect.signature(_CLASSES[algo]).parameters
    taken = _RESERVED | _SDE | _LOGGING
    return [n for n in names if n not in taken and not n.endswith(("kwargs", "class", "model"))]


def describe(settings: Settings, source: Scenario | Family) -> Description:
    values = settings.hyperparameters
    squash = {"ppo": "clip", "dqn": "argmax"}.get(settings.algo, "tanh")
    data = {"width": values["width"], "layers": values["layers"], "squash": squash}
    data["observation"] = entries_of(groups_of(source))
    if values.get("routes"):
        data |= {"observation": ROUTED, "plan_values": bool(values["plan_values"])}
    if values.get("scheduling"):
        data["chooses"] = "user"
    if values.get("belief"):
        shown = {"line_of_sight", "links"} & set(groups_of(source))
        data |= {"observation": entries_of(shown), "chooses": "move"}
    return Description.parse(data, "hyperparameters")


def training_env(settings: Settings, sources: TrainingSet, count: int) -> TrainingEnv:
    values = settings.hyperparameters
    description = describe(settings, sources[0])
    kind = RouteEnv if description.kind is RouteAdapter else TrainingEnv
    env = kind(sources, count, settings.shield, description)
    env.violation_penalty = float(values["violation_penalty"] or 0)
    env.overspeed_penalty = float(values.get("overspeed_penalty") or 0)
    return env


def build(settings: Settings, sources: TrainingSet, device: str) -> Model:
    values = settings.hyperparameters
    description = describe(settings, sources[0])
    env = training_env(settings, sources, values["num_envs"])
    layout = env.envs.observation_layout
    reads: dict = {"user_rows": layout.user_rows, "uavs": layout.uavs, "blocks": description.blocks}
    if env.gives_tokens:
        reads = {"sizes": description.sizes, "shapes": env.adapter.shapes}
    policy = {
        "features_extractor_class": TokenEncoder if env.gives_tokens else SetEncoder,
        "features_extractor_kwargs": reads | {"width": description.width},
        "net_arch": list(description.layers),
        "activation_fn": nn.ReLU,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    arguments = {key: value for key, value in values.items() if key not in OWN_KEYS}
    try:
        torch.zeros(1, device="cpu" if device == "auto" else device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"Device {device!r} can't be used: {str(error).splitlines()[0]}") from None
    try:
        torch.set_num_threads(values["threads"])
        rate = values["learning_rate"]
        kind = PointerPolicy if description.chooses else "MlpPolicy"
        arguments["learning_rate"] = lambda left: rate * max(left, 0.02)
        if settings.algo == "ppo":
            policy["log_std_init"] = values["log_std_init"]
        if settings.algo == "td3":
            spread = np.full(2, values["action_noise"], float)
            arguments["action_noise"] = NormalActionNoise(np.zeros(2), spread)
        return _CLASSES[settings.algo](
            kind, env, policy_kwargs=policy, seed=settings.seed, device=device, **arguments
        )
    except (TypeError, ValueError, AssertionError, RuntimeError) as error:
        raise InputError(f"{settings.algo} can't use these hyperparameters: {error}") from None


def weights_of(model: Model) -> dict[str, Floats32]:
    """The weights of the deterministic part of the model's policy."""
    if isinstance(model, PPO):
        encoder = model.policy.features_extractor
        parts = [model.policy.mlp_extractor.policy_net, model.policy.action_net]
    elif isinstance(model, DQN):
        encoder = model.q_net.features_extractor
        parts = [model.q_net.q_net]
    else:
        encoder = model.actor.features_extractor
        parts = [getattr(model.actor, "latent_pi", nn.Identity()), model.actor.mu]
    linears = [each for part in parts for each in part.modules() if isinstance(each, nn.Linear)]
    actor = nn.ModuleDict({"encoder": encoder, "layers": nn.ModuleList(linears)})
    if isinstance(model.policy, PointerPolicy):
        actor["pointer"] = model.policy.pointer
        actor["layers"] = nn.ModuleList(linears if model.policy.move_size else linears[:-1])
    return _arrays(actor.state_dict())


def _arrays(tensors: dict[str, Tensor]) -> dict[str, np.ndarray]:
    return {key: value.detach().cpu().numpy().copy() for key, value in tensors.items()}


def _optimisers(model: Model) -> Iterator[tuple[str, torch.optim.Optimizer]]:
    for name in ("policy", "actor", "critic"):
        if optimiser := getattr(getattr(model, name, None), "optimizer", None):
            yield name, optimiser
    if optimiser := getattr(model, "ent_coef_optimizer", None):
        yield "entropy", optimiser


def state_of(model: Model) -> dict[str, np.ndarray]:
    """Weights, optimiser moments and the replay buffer: what Stable-Baselines3 would pickle."""
    state = {f"policy.{key}": value for key, value in model.policy.state_dict().items()}
    for name, optimiser in _optimisers(model):
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"adam.{name}.{index}.{key}": value for key, value in moments.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        state["log_ent_coef"] = model.log_ent_coef
    if buffer := getattr(model, "replay_buffer", None):
        for key in _BUFFER:
            state[f"buffer.{key}"] = torch.from_numpy(getattr(buffer, key)[: buffer.size()])
        state["buffer.position"] = torch.tensor([buffer.pos, buffer.full])
    return _arrays(state)


def restore(model: Model, arrays: dict[str, np.ndarray]) -> None:
    state = {key: torch.from_numpy(value) for key, value in arrays.items()}

    def under(prefix: str) -> dict[str, Tensor]:
        return {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}

    model.policy.load_state_dict(under("policy."))
    for name, optimiser in _optimisers(model):
        moments: dict[int, dict[str, Tensor]] = {}
        for key, value in under(f"adam.{name}.").items():
            index, _, moment = key.partition(".")
            moments.setdefault(int(index), {})[moment] = value
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    if "log_ent_coef" in state:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    if buffer := getattr(model, "replay_buffer", None):
        for key in _BUFFER:
            saved = state[f"buffer.{key}"].numpy()
            getattr(buffer, key)[: len(saved)] = saved
        buffer.pos, buffer.full = state["buffer.position"].tolist()
        # The episodes in progress are gone, so multi-step returns must end here.
        buffer.timeouts[buffer.pos - 1] = 1 - buffer.dones[buffer.pos - 1]
        buffer.dones[buffer.pos - 1] = 1
