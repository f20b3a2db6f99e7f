//! Promised against delivered time, for every pack of the benchmark.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;

use crate::{Case, LEAST_JUDGED_SECONDS, MOST_UNDER};

const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];

pub(crate) fn draw(path: &Path, names: &[String], cases: &[Case]) -> Result<(), Box<dyn Error>> {
    let longest = cases.iter().map(|case| case.delivered).fold(0.0, f64::max);
    let end = (longest / 50.0).ceil() * 50.0;
    let page = SVGBackend::new(path, (720, 560)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption("Backup at 3 kW, in simulation: 0 to 40 °C, 60 to 100 % health", ("sans-serif", 20))
        .margin(15)
        .x_label_area_size(40)
        .y_label_area_size(50)
        .build_cartesian_2d(0.0..end, 0.0..end)?;
    let whole = |value: &f64| format!("{value:.0}");
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).x_label_formatter(&whole).y_label_formatter(&whole);
    mesh.x_desc("Delivered, s").y_desc("Promised, s").draw()?;

    let grey = RGBColor(150, 150, 150);
    for (label, from, share, colour) in
        [("The truth", 0.0, 1.0, BLACK), ("15 % under it", LEAST_JUDGED_SECONDS, 1.0 - MOST_UNDER, grey)]
    {
        let line = chart.draw_series(LineSeries::new([(from, share * from), (end, share * end)], colour))?;
        line.label(label).legend(move |(x, y)| PathElement::new([(x - 8, y), (x + 8, y)], colour));
    }
    for (cell, name) in names.iter().enumerate() {
        let style = COLOURS[cell % COLOURS.len()].mix(0.7).filled();
        let own = cases.iter().filter(|case| case.cell == cell);
        let dots =
            chart.draw_series(own.map(|case| Circle::new((case.delivered, case.promised), 3, style)))?;
        dots.label(name).legend(move |at| Circle::new(at, 4, style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperLeft)
        .background_style(WHITE)
        .draw()?;
    Ok(page.present()?)
}
