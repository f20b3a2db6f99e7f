//! The far side of a chip of the kernel's gpio-sim, whose lines are the PMC's signals in order.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result};
use orv3_common::time::{Instant, Micros};
use pmc_core::model::signals::{Levels, Signal};

const READ_PERIOD: Micros = Micros::from_millis(20);

pub(super) struct GpioSim {
    /// Each line's `pull` and `value`.
    files: Vec<(File, File)>,
    inputs: Levels,
    outputs: Levels,
    next_read: Instant,
}

fn set_pull(pull: &File, high: bool) {
    pull.write_at(if high { b"pull-up" } else { b"pull-down" }, 0).ok();
}

impl GpioSim {
    pub(super) fn open(chip: &Path) -> Result<Self> {
        let device = chip.canonicalize().with_context(|| format!("cannot find {}", chip.display()))?;
        let folder = Path::new("/sys/bus/gpio/devices").join(device.file_name().unwrap_or_default());
        let open = |signal: Signal| {
            let line = folder.join(format!("sim_gpio{}", signal.index()));
            let pull = File::options().write(true).open(line.join("pull"))?;
            set_pull(&pull, signal.is_active_low());
            Ok((pull, File::open(line.join("value"))?))
        };
        let files = Signal::all().map(open).collect::<std::io::Result<_>>().with_context(|| {
            format!("{} is not a gpio-sim chip of {} lines that we may drive", chip.display(), Signal::COUNT)
        })?;
        Ok(Self { files, inputs: Levels::default(), outputs: Levels::default(), next_read: Instant::ZERO })
    }

    /// Sets the PMC's inputs, and returns what it drives.
    pub(super) fn exchange(&mut self, inputs: Levels, now: Instant) -> Levels {
        let is_due = now >= self.next_read;
        for (signal, (pull, value)) in Signal::all().zip(&self.files) {
            if signal.is_output() && is_due {
                let mut digit = [0];
                let level = match value.read_at(&mut digit, 0) {
                    Ok(_) => Some(digit == *b"1"),
                    Err(_) => None,
                };
                self.outputs.set(signal, level);
            } else if let Some(high) = inputs.get(signal)
                && self.inputs.get(signal) != Some(high)
            {
                set_pull(pull, high);
            }
        }
        self.inputs = inputs;
        if is_due {
            self.next_read = now + READ_PERIOD;
        }
        self.outputs
    }
}
