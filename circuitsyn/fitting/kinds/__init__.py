"""The kinds of fit, by name. Each is one module here."""

from circuitsyn.fitting.job import Kind
from circuitsyn.fitting.kinds import (
    any_iv,
    any_pulses,
    fn_decay,
    fn_iv,
    iv_loop,
    reram_dg,
    yflash_iv,
    yflash_pulses,
    yflash_vth,
)

KINDS: dict[str, Kind] = {
    module.KIND.name: module.KIND
    for module in (
        fn_decay,
        fn_iv,
        yflash_iv,
        yflash_pulses,
        yflash_vth,
        reram_dg,
        any_pulses,
        any_iv,
        iv_loop,
    )
}
