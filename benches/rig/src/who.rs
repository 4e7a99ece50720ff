//! Who took part in a comparison, and how long each took.

/// Our contender's name where it has no variants.
pub const OURS: &str = "fusion-index";

/// How a contender counts in a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A variant of fusion-index.
    Ours,
    /// An alternative that the ratios are taken against.
    Peer,
    /// Shown for scale only: it does not do the same job.
    Reference,
}

/// A contender's name and role.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Who {
    pub name: String,
    pub role: Role,
}

impl Role {
    pub fn named(self, name: impl Into<String>) -> Who {
        Who { name: name.into(), role: self }
    }
}

impl Who {
    /// The name for a row of its own: a variant of ours says whose it is, and a reference is in brackets.
    pub fn label(&self) -> String {
        match self.role {
            Role::Ours if self.name != OURS => format!("{OURS}, {}", self.name),
            Role::Reference => format!("({})", self.name),
            _ => self.name.clone(),
        }
    }
}

/// A contender's time for one operation.
#[derive(Clone, Debug)]
pub struct Timing {
    pub who: Who,
    pub nanos: f64,
}

/// The time of the contender with this name.
pub fn time_of(timings: &[Timing], name: &str) -> Option<f64> {
    timings.iter().find(|timing| timing.who.name == name).map(|timing| timing.nanos)
}
