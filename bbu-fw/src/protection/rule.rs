//! What a fault table is made of.

use orv3_common::time::Micros;

use super::fault::Fault;

/// One generation's rules.
pub(crate) trait FaultTable: Sized + 'static {
    /// What the rules look at.
    type Inputs<'a>;
    /// How the battery's interface shows a fault.
    type Flags: 'static;
    const RULES: &'static [Rule<Self>];

    /// Whether an over-current that has used up its retries may be released.
    fn overload_is_over(inputs: &Self::Inputs<'_>) -> bool;

    /// Whether the unit itself has shed the load for a moment, which does not end an overload.
    fn sheds_load(_inputs: &Self::Inputs<'_>) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Limit {
    AtLeast(i32),
    AtMost(i32),
}

impl Limit {
    pub(super) const fn is_met(self, value: i32) -> bool {
        match self {
            Self::AtLeast(limit) => value >= limit,
            Self::AtMost(limit) => value <= limit,
        }
    }
}

/// What an active fault forbids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stops {
    Nothing,
    Charge,
    Discharge,
    Both,
}

/// How an active fault ends.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Release {
    /// Never: not by reset, loss of power or register 313.
    Permanent,
    /// By register 313, or a reset.
    Latched,
    /// By itself after a pause, and once the retries are used up, by register 313 or the return of AC.
    Retry,
    /// By itself, once the signal meets this limit.
    When(Limit),
}

pub(crate) struct Rule<T: FaultTable> {
    pub(crate) fault: Fault,
    /// `None` when the rule does not apply, or its sensor cannot be believed.
    pub(crate) signal: fn(&T::Inputs<'_>) -> Option<i32>,
    /// The fault trips once the signal has met this limit for the debounce time.
    pub(crate) trip: Limit,
    pub(crate) debounce: Micros,
    pub(crate) stops: Stops,
    pub(crate) release: Release,
    pub(crate) flags: T::Flags,
}

/// Declares a table's `RULES`. Each row gives a fault, and then the other fields of its [`Rule`] in order.
macro_rules! rules {
    (for $table:ty;
     $($fault:ident: $signal:expr, $trip:expr, $debounce:expr, $stops:ident,
       $release:expr, $flags:expr;)*) => {
        const RULES: &[Rule<$table>] = &[$(Rule {
            fault: Fault::$fault,
            signal: $signal,
            trip: $trip,
            debounce: $debounce,
            stops: Stops::$stops,
            release: $release,
            flags: $flags,
        },)*];
    };
}
pub(crate) use rules;

/// For a signal that is a yes or a no.
pub(crate) const YES: Limit = Limit::AtLeast(1);
pub(crate) const NO: Limit = Limit::AtMost(0);

pub(crate) const fn ms(millis: u64) -> Micros {
    Micros::from_millis(millis)
}

pub(crate) fn yes_if(condition: bool) -> Option<i32> {
    Some(condition.into())
}

/// Gives a signal only while its rule applies.
pub(crate) const fn only_if(applies: bool, signal: Option<i32>) -> Option<i32> {
    if applies { signal } else { None }
}
