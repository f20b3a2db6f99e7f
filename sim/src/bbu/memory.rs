//! What a V2 or V3 unit keeps across a restart, and the signed images that its flash takes.

use std::sync::LazyLock;

use bbu_fw::{Identity, Installed, Options, Platform, choose_firmware};
use orv3_common::image::Trust;
use pmc::host::files::image::{Image, Key};

use super::eeprom::Eeprom;
use super::flash::Flash;

const BOARD: &str = "shelf-sim";

/// The development key that every simulated BBU trusts. Each process makes its own.
pub fn signing_key() -> Option<&'static Key> {
    static KEY: LazyLock<Option<Key>> = LazyLock::new(|| Key::generate(true).ok());
    KEY.as_ref()
}

/// A simulated BBU's flash, and what it asks of an image.
pub fn platform() -> Platform {
    let trust = Trust { board: Identity::text(BOARD), key: signing_key().map_or([0; 32], |key| key.public) };
    Platform { trust, run_area: 0, slots: [0x2_0000, 0x4_0000] }
}

/// The smallest image that a simulated BBU takes.
pub(crate) fn small_image(version: &str) -> Option<Image> {
    signing_key()?.sign(Image::pack(BOARD, version, vec![0]).ok()?).ok()
}

/// The flash of a unit that has left the factory and started once.
fn factory_flash() -> Flash {
    static FLASH: LazyLock<Flash> = LazyLock::new(|| {
        let mut flash = Flash::default();
        if let Some(image) = small_image(env!("CARGO_PKG_VERSION")) {
            flash.load(platform().slots[0], &image.to_slot());
        }
        choose_firmware(&platform(), &mut flash, || {});
        flash
    });
    FLASH.clone()
}

#[derive(Debug)]
pub(crate) struct Memory {
    /// What the firmware is told at each start.
    pub(super) options: Options,
    pub(super) eeprom: Eeprom,
    pub(super) flash: Flash,
    /// How often the unit has restarted.
    pub(crate) restarts: u32,
}

impl Memory {
    pub(super) fn new(mut options: Options, eeprom: Eeprom) -> Self {
        let mut flash = factory_flash();
        options.installed = Some(Installed::read(platform(), &mut flash));
        Self { options, eeprom, flash, restarts: 0 }
    }

    /// Begins a restart: the real bootloader chooses an image. The caller then boots the firmware.
    pub(super) fn run_bootloader(&mut self) {
        choose_firmware(&platform(), &mut self.flash, || {});
        self.options.installed = Some(Installed::read(platform(), &mut self.flash));
        self.restarts += 1;
    }
}
