//! Pack profiles: from a cycler's CSV files to a profile's file.
//!
//! ```text
//! CSV ─ layout, columns, table ─► measurements ─► curve, resistance ─► fit ─► file, plot
//! ```

mod columns;
mod curve;
pub mod file;
mod fit;
mod layout;
mod least_squares;
mod measurements;
mod numbers;
mod plot;
mod resistance;
mod table;

pub use curve::make_rising;
pub use fit::{Fit, FitOptions, fit};
pub use measurements::{Measurements, Reading, Run, read_curve};
pub use plot::plot;
