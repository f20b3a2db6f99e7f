//! Which events a subscription or a stream wants.

use anyhow::{Result, ensure};
use pmc_core::model::records::{Event, Kind, Severity};
use pmc_core::profile::{ModuleKind, Profile};
use strum::VariantArray;

use super::event_types::{EVENT_TYPES, is_of_type};
use super::messages::{REGISTRY, origin_type, origin_uri};
use super::schema::health;
use crate::frontends::web::stores::subscriptions::Filter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Property {
    EventFormatType,
    EventType,
    MessageId,
    OriginResource,
    /// The origin, or a resource above it.
    OriginOrAbove,
    RegistryPrefix,
    ResourceType,
    Severity,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Is(Property, String),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Condition {
    pub(super) fn of(filter: &Filter) -> Self {
        let is_one_of = |property, values: &[String]| -> Vec<Self> {
            values.iter().map(|value| Self::Is(property, value.clone())).collect()
        };
        // Redfish lets a message through if either list names it, and keeps it out if either list does.
        let mut included = is_one_of(Property::RegistryPrefix, &filter.registry_prefixes);
        included.extend(is_one_of(Property::MessageId, &filter.message_ids));
        let mut excluded = is_one_of(Property::RegistryPrefix, &filter.exclude_registry_prefixes);
        excluded.extend(is_one_of(Property::MessageId, &filter.exclude_message_ids));
        let origin =
            if filter.subordinate_resources { Property::OriginOrAbove } else { Property::OriginResource };

        let mut all = vec![Self::Not(Box::new(Self::Any(excluded)))];
        for choices in [
            included,
            is_one_of(origin, &filter.origin_resources),
            is_one_of(Property::ResourceType, &filter.resource_types),
            is_one_of(Property::Severity, &filter.severities),
            is_one_of(Property::EventType, &filter.event_types),
        ] {
            if !choices.is_empty() {
                all.push(Self::Any(choices));
            }
        }
        Self::All(all)
    }

    pub(super) fn admits(&self, modules: ModuleKind, event: &Event) -> bool {
        match self {
            Self::Is(property, value) => has_value(modules, event, *property, value),
            Self::Not(condition) => !condition.admits(modules, event),
            Self::All(conditions) => conditions.iter().all(|condition| condition.admits(modules, event)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.admits(modules, event)),
        }
    }

    /// Whether any event of this kind could pass.
    pub(super) fn may_admit(&self, profile: &Profile, kind: Kind) -> bool {
        for slot in profile.slots.iter().map(|slot| Some(slot.get())).chain([None]) {
            for &severity in Severity::VARIANTS {
                let can_happen =
                    severity < Severity::Critical || !matches!(kind, Kind::Write | Kind::Refusal);
                if can_happen && self.admits(profile.kind, &Event { slot, severity, ..Event::new(kind, "") })
                {
                    return true;
                }
            }
        }
        false
    }

    /// Refuses a value that no event has, since a slip would otherwise go unnoticed until an event is missed.
    /// A value to keep out may be anything.
    pub(super) fn check(&self, profile: &Profile) -> Result<()> {
        match self {
            Self::Is(property, value) => {
                ensure!(
                    Kind::VARIANTS.iter().any(|&kind| self.may_admit(profile, kind)),
                    "{value:?} matches no event: {}",
                    choices(profile, *property)
                );
            }
            Self::Not(_) => {}
            Self::All(conditions) | Self::Any(conditions) => {
                for condition in conditions {
                    condition.check(profile)?;
                }
            }
        }
        Ok(())
    }
}

fn has_value(modules: ModuleKind, event: &Event, property: Property, value: &str) -> bool {
    match property {
        Property::EventFormatType => value == "Event",
        Property::EventType => is_of_type(event, value),
        Property::MessageId => {
            // Any version between the registry and the key is ignored.
            let mut parts = value.split('.');
            parts.next() == Some(REGISTRY) && parts.next_back() == Some(&format!("{:?}", event.kind))
        }
        Property::OriginResource => origin_uri(modules, event.slot) == value.trim_end_matches('/'),
        Property::OriginOrAbove => {
            (origin_uri(modules, event.slot) + "/").starts_with(&format!("{}/", value.trim_end_matches('/')))
        }
        Property::RegistryPrefix => value == REGISTRY,
        Property::ResourceType => value == origin_type(modules, event.slot),
        Property::Severity => value == health(event.severity),
    }
}

pub(super) const fn resource_types(modules: ModuleKind) -> [&'static str; 2] {
    [origin_type(modules, None), origin_type(modules, Some(0))]
}

fn choices(profile: &Profile, property: Property) -> String {
    match property {
        Property::EventFormatType => "the only format is Event".into(),
        Property::EventType => format!("the event types are {}", EVENT_TYPES.join(", ")),
        Property::MessageId => format!("a message id is like {REGISTRY}.OutageBegan"),
        Property::OriginResource | Property::OriginOrAbove => format!(
            "an origin is {}, or like {}, or with SubordinateResources above them",
            origin_uri(profile.kind, None),
            origin_uri(profile.kind, Some(0))
        ),
        Property::RegistryPrefix => format!("the only registry is {REGISTRY}"),
        Property::ResourceType => {
            format!("the resource types are {}", resource_types(profile.kind).join(", "))
        }
        Property::Severity => "the severities are OK, Warning, Critical".into(),
    }
}
