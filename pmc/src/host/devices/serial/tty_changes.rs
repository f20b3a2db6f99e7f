//! Names the differences between two sets of a tty's settings.

use rustix::termios::{ControlModes, InputModes, LocalModes, SpecialCodeIndex, Termios};

/// Empty if a line would work alike with either.
///
/// `CLOCAL` and `HUPCL` are left out. They change no byte, a hang-up reopens the line anyway, and `shelf-sim` clears
/// `CLOCAL` on its ptys.
pub(super) fn between(ours: &Termios, found: &Termios) -> Vec<String> {
    let mut changes = Vec::new();
    if found.output_speed() != ours.output_speed() {
        changes.push(format!("baud rate to {}", found.output_speed()));
    } else if found.input_speed() != ours.input_speed() {
        changes.push(format!("input baud rate to {}", found.input_speed()));
    }

    // These hold the flags that differ. The control flags also encode the rate, in more than one way.
    let control = ours.control_modes ^ found.control_modes;
    let input = ours.input_modes ^ found.input_modes;
    let local = ours.local_modes ^ found.local_modes;

    let parity = ControlModes::PARENB | ControlModes::PARODD | ControlModes::CMSPAR;
    let parity_check = InputModes::INPCK | InputModes::IGNPAR | InputModes::PARMRK;
    let software_flow = InputModes::IXON | InputModes::IXOFF | InputModes::IXANY;
    let line_ends = InputModes::ICRNL | InputModes::INLCR | InputModes::IGNCR;
    let other_input = input - parity_check - software_flow - line_ends;
    let other_local = local - LocalModes::ICANON - LocalModes::ECHO;
    let code_differs = |index| ours.special_codes[index] != found.special_codes[index];

    let settings = [
        ("parity", control.intersects(parity) || input.intersects(parity_check)),
        ("stop bits", control.intersects(ControlModes::CSTOPB)),
        ("character size", control.intersects(ControlModes::CSIZE)),
        ("receiver", control.intersects(ControlModes::CREAD)),
        ("flow control", control.intersects(ControlModes::CRTSCTS) || input.intersects(software_flow)),
        ("canonical mode", local.intersects(LocalModes::ICANON)),
        ("echo", local.intersects(LocalModes::ECHO)),
        ("CR/NL translation", input.intersects(line_ends)),
        ("input processing", !other_input.is_empty() || !other_local.is_empty()),
        ("output processing", ours.output_modes != found.output_modes),
        ("VMIN", code_differs(SpecialCodeIndex::VMIN)),
        ("VTIME", code_differs(SpecialCodeIndex::VTIME)),
    ];
    for (name, differs) in settings {
        if differs {
            changes.push(name.into());
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use rustix::termios::tcgetattr;
    use serialport::TTYPort;

    use super::*;
    use crate::host::devices::ioctl::descriptor;

    /// A pty refuses these, so no test on one can show them.
    #[test]
    fn the_settings_that_only_a_uart_keeps_are_named() {
        let (_far_end, port) = TTYPort::pair().unwrap();
        let ours = tcgetattr(descriptor(&port)).unwrap();
        assert_eq!(between(&ours, &ours), [""; 0]);
        let mut found = ours.clone();
        found.control_modes ^= ControlModes::PARENB | ControlModes::CS6 | ControlModes::CREAD;
        assert_eq!(between(&ours, &found), ["parity", "character size", "receiver"]);
    }
}
