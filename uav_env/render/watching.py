"""`render` and `close` for the envs. This module loads no pygame until a picture is wanted."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym

from uav_env.basics.errors import InputError

if TYPE_CHECKING:
    from uav_env.render.live import LiveView


class Watchable:
    """For an env whose `world` records its episode."""

    metadata: dict[str, Any]
    render_mode: str | None
    world: Any
    _view: "LiveView | None" = None

    def _watch(self, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is 'human', 'rgb_array' or None, not {render_mode!r}.")
        self.render_mode = render_mode

    def __getstate__(self) -> dict[str, Any]:
        """pygame's objects can't be copied, so a copy makes its own when it first draws."""
        return self.__dict__ | {"_view": None}

    def render(self) -> Any:
        """Draw the episode so far.

        Returns:
            With "rgb_array", a (height, width, 3) array. With "human", None, as it fills a window.
        """
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing: pass render_mode when you make the env.")
            return None
        if self._view is None:
            from uav_env.render.live import LiveView

            self._view = LiveView(self.render_mode, self.metadata["render_fps"])
        return self._view.show(*self.world.flown(0))

    def close(self) -> None:
        """Stop drawing. The window closes once no env draws in it."""
        if self._view is not None:
            self._view.close()
            self._view = None
