"""Settings, read from TAILBOUND_* environment variables. Request sizes are in schemas.limits."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _split_commas(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    parts = [part.strip() for part in value.split(",") if part.strip()]
    if not parts:
        raise ValueError("is set but holds no value")
    return parts


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "tailbound"


def _default_workers() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return min(len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, 8)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="TAILBOUND_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    redis_url: SecretStr | None = None
    data_dir: Path = Field(default_factory=_default_data_dir)
    store_memory_mb: PositiveInt = 8_192
    store_timeout_seconds: PositiveFloat = 5.0

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65_535)] = 8000
    workers: PositiveInt = Field(default_factory=_default_workers)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split_commas)] = []
    allow_open_access: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split_commas)] = []

    time_limit_seconds: PositiveFloat = 3_600.0
    max_time_limit_seconds: PositiveFloat = 86_400.0
    memory_limit_mb: PositiveInt = 4_096
    solver_threads: PositiveInt = 1
    lease_seconds: Annotated[float, Field(ge=1)] = 10.0
    max_attempts: PositiveInt = 3
    retention_seconds: Annotated[float, Field(ge=1, le=3e9)] = 7 * 86_400.0

    max_queued_jobs: PositiveInt = 10_000
    max_stored_mb: PositiveInt = 4_096
    max_requests_per_second: PositiveFloat = 2_000.0

    @field_validator("redis_url")
    @classmethod
    def _check_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise ValueError("TAILBOUND_REDIS_URL is not set")
        return self.redis_url.get_secret_value()

    @property
    def lease_ms(self) -> int:
        return round(1000 * self.lease_seconds)

    @property
    def retention_ms(self) -> int:
        return round(1000 * self.retention_seconds)
