//! A connection's settings, which one table defines.

use std::collections::HashMap;
use std::path::Path;

use fuselane_exec::{Backend, Replanning};
use fuselane_formats::Access;
use fuselane_hires::Strategy;
use fuselane_optimizer::Algorithm;
use fuselane_planner::{JoinFilter, MAX_RADIX_BITS};
use fuselane_resources::{Limits, TempFolder};
use fuselane_simd::Level;
use fuselane_sql::{NullOrder, SchemaName, parse_search_path};
use fuselane_types::zone::SessionZone;
use fuselane_types::{DataType, Error, Result, Value};

use crate::client_settings::ClientSettings;
use crate::machine;
use crate::machine_profile::MachineProfile;
use crate::seed::Seed;
use crate::served::Served;
use crate::transformations::*;

const MAX_THREADS: usize = 1024;
const DEFAULT_MEMORY_PERCENT: usize = 80;
/// Each thread needs buffers that cannot be spilled, so a low limit allows only some.
const LEAST_BYTES_PER_THREAD: usize = 16 << 20;
const DEFAULT_TEMP_SIZE: &str = "90% of available disk space";

#[derive(Clone)]
pub struct Settings {
    pub access: Access,
    pub threads: usize,
    pub backend: Backend,
    pub machine_profile: MachineProfile,
    pub memory_limit: Option<usize>,
    /// With an empty path, nothing is spilled.
    temp_folder: TempFolder,
    pub null_order: NullOrder,
    pub integer_division: bool,
    /// By their names in lower case.
    pub variables: HashMap<String, (Value, DataType)>,
    /// When the open transaction began, which is its `now()`.
    pub transaction_start: Option<std::time::SystemTime>,
    /// Those of `create_function`, by their names in lower case.
    pub functions: HashMap<String, std::sync::Arc<dyn fuselane_sql::ProgramFunction>>,
    pub seed: Seed,
    pub zone: SessionZone,
    /// What `USE` has chosen, unless that is the connection's own.
    pub database: Option<String>,
    pub search_path: Vec<SchemaName>,
    client: ClientSettings,
    pub served: Option<Served>,
    pub cluster: Option<std::sync::Arc<dyn fuselane_cluster::Cluster>>,
    pub optimizer: fuselane_optimizer::Options,
    pub planner: fuselane_planner::Options,
    pub replanning: Replanning,
    /// A cap below the machine's level.
    simd: Option<Level>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            access: Access::default(),
            threads: fuselane_resources::cores(),
            backend: Backend::Auto,
            machine_profile: MachineProfile::default(),
            memory_limit: machine::memory().map(|bytes| bytes / 100 * DEFAULT_MEMORY_PERCENT),
            temp_folder: TempFolder::default(),
            null_order: NullOrder::default(),
            integer_division: true,
            variables: HashMap::new(),
            transaction_start: None,
            functions: HashMap::new(),
            seed: Seed::default(),
            zone: None,
            database: None,
            search_path: Vec::new(),
            client: ClientSettings::default(),
            served: None,
            cluster: None,
            optimizer: fuselane_optimizer::Options::default(),
            planner: fuselane_planner::Options::default(),
            replanning: Replanning::Auto,
            simd: None,
        }
    }
}

struct Setting {
    name: &'static str,
    description: &'static str,
    get: fn(&Settings) -> Result<String>,
    /// Takes a path, or any other value in lower case, and fails with a description of the right ones.
    set: fn(&mut Settings, &str) -> Result<(), String>,
    /// Copies the value from the second to the first.
    copy: fn(&mut Settings, &Settings),
}

macro_rules! choice {
    ($name:literal, $description:literal, $($field:ident).+, $choices:expr) => {
        Setting {
            name: $name,
            description: $description,
            get: |settings| Ok(name_of($choices, &settings.$($field).+)),
            set: |settings, text| choose($choices, text).map(|value| settings.$($field).+ = value),
            copy: |settings, other| settings.$($field).+ = other.$($field).+,
        }
    };
}

const BACKENDS: &[(&str, Backend)] = &[
    ("auto", Backend::Auto),
    ("llvm", Backend::Llvm),
    ("cranelift", Backend::Cranelift),
    ("interpreter", Backend::Interpreter),
];

/// As in DuckDB, `nulls_first` and `nulls_last` hold in both directions.
const NULL_ORDERS: &[(&str, NullOrder)] = &[
    ("nulls_last_on_asc_first_on_desc", NullOrder::Largest),
    ("nulls_first_on_asc_last_on_desc", NullOrder::Smallest),
    ("nulls_first", NullOrder::First),
    ("nulls_last", NullOrder::Last),
];

const JOIN_FILTERS: &[(&str, Option<JoinFilter>)] = &[
    ("auto", None),
    ("none", Some(JoinFilter::None)),
    ("bloom", Some(JoinFilter::Bloom)),
    ("cuckoo", Some(JoinFilter::Cuckoo)),
];

const REFILLS: &[(&str, Option<Strategy>)] = &[
    ("auto", None),
    ("divergent", Some(Strategy::Divergent)),
    ("buffered", Some(Strategy::Buffered)),
    ("partial", Some(Strategy::Partial)),
    ("materialized", Some(Strategy::Materialized)),
];

const REPLANNINGS: &[(&str, Replanning)] =
    &[("auto", Replanning::Auto), ("always", Replanning::Always), ("never", Replanning::Never)];

const SWITCH: &[(&str, bool)] = &[("on", true), ("off", false), ("true", true), ("false", false)];

const AUTOMATIC_SWITCH: &[(&str, Option<bool>)] = &[
    ("auto", None),
    ("on", Some(true)),
    ("off", Some(false)),
    ("true", Some(true)),
    ("false", Some(false)),
];

/// What DuckDB also calls some settings.
const OTHER_NAMES: &[(&str, &str)] = &[
    ("max_memory", "memory_limit"),
    ("schema", "search_path"),
    ("worker_threads", "threads"),
    ("null_order", "default_null_order"),
];

/// DuckDB's settings that only allow or show something, and so can be ignored.
const NEEDLESS: &[&str] = &[
    "autoinstall_known_extensions",
    "autoload_known_extensions",
    "enable_object_cache",
    "enable_progress_bar",
    "enable_progress_bar_print",
    "preserve_insertion_order",
];

const SETTINGS: &[Setting] = &[
    choice!("backend", "what runs the loops", backend, BACKENDS),
    choice!(
        "cracking",
        "how a filter reads the columns of its conditions",
        planner.transformations.cracking,
        CRACKINGS
    ),
    choice!("default_null_order", "where ORDER BY puts NULL", null_order, NULL_ORDERS),
    choice!(
        "fusion_cut",
        "whether what crosses from one loop to another is stored",
        planner.transformations.fusion_cut,
        FUSION_CUTS
    ),
    choice!(
        "join_filter",
        "how a join's keys filter its other side",
        planner.join_filter,
        JOIN_FILTERS
    ),
    Setting {
        name: "geo_precision_meters",
        description: "how far outside a polygon a join may match a point",
        get: |settings| Ok(settings.planner.geo_precision_meters.to_string()),
        set: |settings, text| {
            let meters = text.parse().ok().filter(|meters| (0.0..f64::INFINITY).contains(meters));
            settings.planner.geo_precision_meters =
                meters.ok_or("a distance, or 0 for exact joins")?;
            Ok(())
        },
        copy: |settings, other| {
            settings.planner.geo_precision_meters = other.planner.geo_precision_meters
        },
    },
    choice!("index_scan", "whether filters use indexes", planner.index_scan, AUTOMATIC_SWITCH),
    choice!(
        "integer_division",
        "whether / drops the fraction of two integers' quotient",
        integer_division,
        SWITCH
    ),
    Setting {
        name: "join_order",
        description: "the algorithm that orders joins",
        get: |settings| Ok(settings.optimizer.join_order.to_string()),
        set: |settings, text| {
            let names: Vec<_> = Algorithm::ALL.iter().map(|known| (known.name(), *known)).collect();
            settings.optimizer.join_order = text.parse().or_else(|_| choose(&names, text))?;
            Ok(())
        },
        copy: |settings, other| settings.optimizer.join_order = other.optimizer.join_order,
    },
    choice!(
        "key_codes",
        "whether sparse keys get dense codes",
        planner.key_codes,
        AUTOMATIC_SWITCH
    ),
    Setting {
        name: "machine_profile",
        description: "the file of the machine that plans are costed for",
        get: |settings| Ok(settings.machine_profile.name().into()),
        set: |settings, path| {
            let profile = MachineProfile::load(path);
            settings.machine_profile =
                profile.map_err(|why| format!("a usable profile ({why})"))?;
            Ok(())
        },
        copy: |settings, other| settings.machine_profile = other.machine_profile.clone(),
    },
    choice!(
        "materialization",
        "whether values or row numbers go into tables and buffers",
        planner.transformations.materialization,
        MATERIALIZATIONS
    ),
    Setting {
        name: "max_temp_directory_size",
        description: "the most that the database's temporary files hold together",
        get: |settings| {
            Ok(match settings.temp_folder.most_bytes {
                None => DEFAULT_TEMP_SIZE.into(),
                Some(u64::MAX) => "none".into(),
                Some(bytes) => size_text(bytes as usize),
            })
        },
        set: |settings, text| {
            let size = || parse_size(text).filter(|_| !text.ends_with('%'));
            settings.temp_folder.most_bytes = match text {
                DEFAULT_TEMP_SIZE => None,
                "none" | "unlimited" | "-1" => Some(u64::MAX),
                _ => Some(size().ok_or("a size such as '20GB', or 'none'")? as u64),
            };
            Ok(())
        },
        copy: |settings, other| settings.temp_folder.most_bytes = other.temp_folder.most_bytes,
    },
    Setting {
        name: "memory_limit",
        description: "the most memory that the statements under this limit use together",
        get: |settings| Ok(settings.memory_limit.map_or("none".into(), size_text)),
        set: |settings, text| {
            let expected = "a size such as '4GB' or '512MiB', a share such as '50%', or 'none'";
            settings.memory_limit = match text {
                "none" | "unlimited" | "-1" => None,
                _ => Some(parse_size(text).filter(|bytes| *bytes > 0).ok_or(expected)?),
            };
            Ok(())
        },
        copy: |settings, other| settings.memory_limit = other.memory_limit,
    },
    choice!("optimizer", "whether filters and joins are rearranged", optimizer.rewrite, SWITCH),
    choice!(
        "partition_mode",
        "how threads share a partitioning",
        planner.transformations.partition_mode,
        PARTITION_MODES
    ),
    choice!(
        "partitioning",
        "what is partitioned ahead of joins and groupings",
        planner.transformations.partitioning,
        PARTITIONINGS
    ),
    choice!(
        "preallocation",
        "how a hash table gets its room",
        planner.transformations.preallocation,
        PREALLOCATIONS
    ),
    Setting {
        name: "radix_bits",
        description: "how many bits of a key choose its partition",
        get: |settings| {
            Ok(settings
                .planner
                .transformations
                .radix_bits
                .map_or("auto".into(), |bits| bits.to_string()))
        },
        set: |settings, text| {
            let bits = text.parse().ok().filter(|bits| (1..=MAX_RADIX_BITS).contains(bits));
            let bits = bits.ok_or(format!("a whole number from 1 to {MAX_RADIX_BITS}"))?;
            settings.planner.transformations.radix_bits = Some(bits);
            Ok(())
        },
        copy: |settings, other| {
            settings.planner.transformations.radix_bits = other.planner.transformations.radix_bits
        },
    },
    choice!(
        "record_layout",
        "whether partitioned records are rows or columns",
        planner.transformations.record_layout,
        RECORD_LAYOUTS
    ),
    choice!("refill", "how vector code refills idle lanes", planner.refill, REFILLS),
    choice!("replan", "when the rest of a running query is planned again", replanning, REPLANNINGS),
    Setting {
        name: "search_path",
        description: "the schemas in which plain names are looked for, before main",
        get: |settings| {
            let schemas: Vec<_> = settings.search_path.iter().map(ToString::to_string).collect();
            Ok(if schemas.is_empty() { "main".into() } else { schemas.join(", ") })
        },
        set: |settings, text| {
            settings.search_path = parse_search_path(text).map_err(|_| "a list of schemas")?;
            Ok(())
        },
        copy: |settings, other| settings.search_path = other.search_path.clone(),
    },
    Setting {
        name: "simd",
        description: "the widest instruction set to use",
        get: |settings| Ok(settings.simd()?.to_string()),
        set: |settings, text| {
            let levels = Level::ALL.map(|level| (level.name(), Some(level)));
            choose(&levels, text).map(|level| settings.simd = level)
        },
        copy: |settings, other| settings.simd = other.simd,
    },
    choice!("split", "how rows are shared among threads", planner.transformations.split, SPLITS),
    Setting {
        name: "temp_directory",
        description: "the folder for what does not fit the memory limit",
        get: |settings| Ok(settings.temp_folder.path.display().to_string()),
        set: |settings, path| {
            settings.temp_folder.path = Path::new(path).into();
            Ok(())
        },
        copy: |settings, other| settings.temp_folder.path = other.temp_folder.path.clone(),
    },
    Setting {
        name: "timezone",
        description: "the zone in which a TIMESTAMPTZ is read and shown",
        get: |settings| Ok(settings.zone.map_or("UTC", |zone| &zone.name).into()),
        set: |settings, text| {
            let zone = fuselane_functions::session_zone_named(text);
            settings.zone =
                zone.map_err(|_| "a zone such as 'Europe/Berlin', or hours east of UTC")?;
            Ok(())
        },
        copy: |settings, other| settings.zone = other.zone,
    },
    Setting {
        name: "threads",
        description: "how many threads a statement uses",
        get: |settings| Ok(settings.threads.to_string()),
        set: |settings, text| {
            let threads = text.parse().ok().filter(|count| (1..=MAX_THREADS).contains(count));
            settings.threads = threads.ok_or(format!("a whole number from 1 to {MAX_THREADS}"))?;
            Ok(())
        },
        copy: |settings, other| settings.threads = other.threads,
    },
];

impl Settings {
    pub fn limits(&self) -> Limits {
        let affordable = self.memory_limit.unwrap_or(usize::MAX) / LEAST_BYTES_PER_THREAD;
        Limits { threads: self.threads.min(affordable), memory: self.memory_limit }
    }

    pub fn temp_folder(&self) -> Option<TempFolder> {
        Some(self.temp_folder.clone()).filter(|folder| !folder.path.as_os_str().is_empty())
    }

    /// The memory that a plan may spend only to be faster.
    pub fn spare_bytes(&self) -> usize {
        self.memory_limit.map_or(usize::MAX, |limit| limit / 8)
    }

    pub fn simd(&self) -> Result<Level> {
        let current = Level::current().map_err(|error| Error::binding(error.to_string()))?;
        Ok(self.simd.map_or(current, |cap| current.at_most(cap)))
    }

    pub fn get(&self, name: &str) -> Result<String> {
        let served = self.served.as_ref().and_then(|served| served.get(name));
        let elsewhere = served
            .or_else(|| self.client.get(name).map(String::from))
            .or_else(|| self.access.get(name));
        elsewhere.map_or_else(|| (find(name)?.get)(self), Ok)
    }

    pub fn set_freely(&mut self, name: &str, value: &str) -> Result<()> {
        if NEEDLESS.contains(&name) {
            return Ok(());
        }
        if let Some(outcome) = self.client.set(name, value) {
            return outcome;
        }
        let is_default = matches!(&*value.trim().to_lowercase(), "auto" | "default");
        if self.access.get(name).is_some() {
            return self.access.set(name, Some(value).filter(|_| !is_default));
        }
        let setting = find(name)?;
        match value.trim().to_lowercase().as_str() {
            _ if is_default => (setting.copy)(self, &self.defaults()),
            text => {
                let is_path = matches!(name, "machine_profile" | "temp_directory");
                if is_path && !value.is_empty() {
                    self.access.check_plain(value)?;
                }
                let is_path = is_path || name == "search_path";
                (setting.set)(self, if is_path { value } else { text }).map_err(|expected| {
                    Error::binding(format!("{name} must be {expected}, not '{value}'"))
                })?
            }
        }
        Ok(())
    }

    /// `RESET ALL`, which leaves the variables and the functions.
    pub fn reset(&mut self) {
        *self = Self {
            variables: std::mem::take(&mut self.variables),
            transaction_start: self.transaction_start,
            functions: std::mem::take(&mut self.functions),
            access: self.access.reset(),
            cluster: self.cluster.take(),
            ..self.defaults()
        };
    }

    /// Each setting's name, value and description.
    pub fn list(&self) -> Result<Vec<[String; 3]>> {
        let row = |s: &Setting| Ok([s.name.into(), (s.get)(self)?, s.description.into()]);
        let of_files = Access::settings()
            .map(|(name, about)| Ok([name.into(), self.get(name)?, about.into()]));
        let mut rows = SETTINGS.iter().map(row).chain(of_files).collect::<Result<Vec<_>>>()?;
        rows.sort();
        Ok(rows)
    }
}

fn find(name: &str) -> Result<&'static Setting> {
    let name = OTHER_NAMES.iter().find(|(other, _)| *other == name).map_or(name, |(_, own)| own);
    SETTINGS.iter().find(|setting| setting.name == name).ok_or_else(|| {
        let names: Vec<&str> = SETTINGS
            .iter()
            .map(|setting| setting.name)
            .chain(Access::settings().map(|it| it.0))
            .collect();
        let hint = match fuselane_functions::suggest(name, names.iter().copied()) {
            Some(near) => format!("did you mean {near}?"),
            None => format!("the settings are {}", names.join(", ")),
        };
        Error::binding(format!("unknown setting \"{name}\"; {hint}"))
    })
}

fn choose<T: Copy>(choices: &[(&str, T)], text: &str) -> Result<T, String> {
    let found = choices.iter().find(|(name, _)| *name == text.replace(' ', "_"));
    found.map(|(_, value)| *value).ok_or_else(|| {
        format!("one of {}", choices.iter().map(|c| c.0).collect::<Vec<_>>().join(", "))
    })
}

fn name_of<T: PartialEq>(choices: &[(&str, T)], value: &T) -> String {
    choices.iter().find(|(_, known)| known == value).map_or("auto", |(name, _)| name).to_owned()
}

/// Bytes, or a share of the machine's memory.
fn parse_size(text: &str) -> Option<usize> {
    let Some(share) = text.strip_suffix('%') else {
        return fuselane_formats::parse_size(text)?.try_into().ok();
    };
    let percent = share.trim().parse().ok().filter(|percent| (0.0..=100.0f64).contains(percent))?;
    Some((machine::memory()? as f64 / 100.0 * percent).round() as usize).filter(|bytes| *bytes > 0)
}

fn size_text(bytes: usize) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(size, _)| bytes as f64 >= *size) {
        Some((size, unit)) => format!("{} {unit}", (bytes as f64 / size * 100.0).round() / 100.0),
        None => format!("{bytes} bytes"),
    }
}
