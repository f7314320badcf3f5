//! Collations, as keys whose bytes order and equate the way their texts should.

use fuselane_types::{Error, Result};
use icu_collator::options::{CaseLevel, CollatorOptions, Strength};
use icu_collator::{Collator, CollatorBorrowed};
use icu_locale_core::Locale;
use icu_normalizer::properties::CanonicalCombiningClassMap;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};

/// The two-letter codes of ISO 639-1, and those of three letters that have rules of their own.
/// ICU takes any well-formed code for the root order, which would hide a misspelt name.
const LANGUAGES: &str = "aa ab ae af ak am an ar as av ay az ba be bg bi bm bn bo br bs ca ce ch co cr \
    cs cu cv cy da de dv dz ee el en eo es et eu fa ff fi fj fo fr fy ga gd gl gn gu gv ha he hi ho \
    hr ht hu hy hz ia id ie ig ii ik io is it iu ja jv ka kg ki kj kk kl km kn ko kr ks ku kv kw ky \
    la lb lg li ln lo lt lu lv mg mh mi mk ml mn mr ms mt my na nb nd ne ng nl nn no nr nv ny oc oj \
    om or os pa pi pl ps pt qu rm rn ro ru rw sa sc sd se sg si sk sl sm sn so sq sr ss st su sv sw \
    ta te tg th ti tk tl tn to tr ts tt tw ty ug uk ur uz ve vi vo wa wo xh yi yo za zh zu \
    ceb chr dsb fil haw hsb kok lkt smn und wae yue";

pub(crate) enum Collation {
    /// The order of code points, after the chosen foldings.
    Binary {
        fold_case: bool,
        fold_accents: bool,
        compose: bool,
    },
    Locale(Box<CollatorBorrowed<'static>>),
}

/// Whether `name` is a collation: `C`, `NOCASE`, `NOACCENT`, `NFC` or a locale such as `de_DE`,
/// with any of the suffixes `_ci`, `_cs`, `_ai` and `_as`.
pub fn check_collation(name: &str) -> Result<()> {
    Collation::new(name).map(drop)
}

/// Whether a function looks for one text in another, and so should ignore what their collation does.
pub fn searches_text(name: &str) -> bool {
    let own = crate::resolve::BY_NAME.get(name).map(|definition| definition.name());
    matches!(own, Some("contains" | "starts_with" | "ends_with" | "strpos"))
}

impl Collation {
    pub fn new(name: &str) -> Result<Self> {
        let unknown = || {
            Error::binding(format!(
                "unknown collation \"{name}\": expected \"C\", NOCASE, NOACCENT or a locale such as \
                 \"de_DE\", which may end in _ci or _ai"
            ))
        };
        let lower = name.to_ascii_lowercase();
        let (mut fold_case, mut fold_accents, mut compose, mut base) = (false, false, false, None);
        for mut part in lower.split('.') {
            while let Some((rest, suffix @ ("ci" | "cs" | "ai" | "as"))) = part.rsplit_once('_') {
                fold_case |= suffix == "ci";
                fold_accents |= suffix == "ai";
                part = rest;
            }
            match part {
                "nocase" => fold_case = true,
                "noaccent" => fold_accents = true,
                "nfc" => compose = true,
                "c" | "posix" | "binary" | "default" | "ucs_basic" | "pg_catalog" | "utf8"
                | "utf-8" => {}
                _ if base.replace(part).is_some() => return Err(unknown()),
                _ => {}
            }
        }
        let tag = match base {
            None => return Ok(Self::Binary { fold_case, fold_accents, compose }),
            Some("unicode" | "root") => "und".to_owned(),
            Some(base) => base.trim_end_matches("-x-icu").replace('_', "-"),
        };
        let locale = Locale::try_from_str(&tag).map_err(|_| unknown())?;
        if !LANGUAGES.split(' ').any(|code| code == locale.id.language.as_str()) {
            return Err(unknown());
        }
        let mut options = CollatorOptions::default();
        options.strength = Some(match (fold_accents, fold_case) {
            (true, _) => Strength::Primary,
            (false, true) => Strength::Secondary,
            (false, false) => Strength::Tertiary,
        });
        options.case_level = (fold_accents && !fold_case).then_some(CaseLevel::On);
        let collator = Collator::try_new(locale.into(), options).map_err(|_| unknown())?;
        Ok(Self::Locale(Box::new(collator)))
    }

    pub fn key(&self, text: &str) -> Vec<u8> {
        match self {
            Self::Locale(collator) => {
                let mut key = Vec::with_capacity(2 * text.len() + 8);
                let Ok(()) = collator.write_sort_key_to(text, &mut key);
                key
            }
            Self::Binary { fold_case: true, .. } if text.is_ascii() => {
                text.to_ascii_lowercase().into()
            }
            &Self::Binary { fold_case, fold_accents, compose } => {
                let text = match (fold_accents, compose) {
                    (true, _) => strip_accents(text.chars()),
                    (false, true) => ComposingNormalizer::new_nfc().normalize(text).into_owned(),
                    (false, false) => text.to_owned(),
                };
                if fold_case { fold(text.chars()) } else { text }.into_bytes()
            }
        }
    }
}

/// Lower case, one character for one.
pub(crate) fn lower_char(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

/// The form in which texts that differ only in case are equal.
pub(crate) fn fold(text: impl Iterator<Item = char>) -> String {
    text.map(|character| if character == 'ς' { 'σ' } else { lower_char(character) }).collect()
}

pub(crate) fn strip_accents(text: impl Iterator<Item = char>) -> String {
    let (classes, decomposer) =
        (CanonicalCombiningClassMap::new(), DecomposingNormalizer::new_nfd());
    let bare: String =
        decomposer.normalize_iter(text).filter(|c| classes.get_u8(*c) == 0).collect();
    ComposingNormalizer::new_nfc().normalize(&bare).into_owned()
}
