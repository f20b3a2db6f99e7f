//! Pack profiles: from a cycler's CSV files to a profile's file.
//!
//! ```text
//! CSV ─ layout, columns, table ─► runs, measurements ─► curve, resistance ─► fit ─► file, plot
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
mod points;
mod readings;
mod resistance;
mod runs;
mod table;

pub use fit::{Fit, FitOptions, fit};
pub use measurements::{Measurements, read_curve};
pub use plot::plot;
pub use readings::{Reading, Run};
