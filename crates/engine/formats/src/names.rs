//! The names of a file's columns.

use std::collections::HashMap;

/// Names that differ whatever their case: a missing one becomes `column3`, a repeated one `a_1`.
pub fn distinct_names(names: impl ExactSizeIterator<Item = String>) -> Vec<String> {
    let digits = names.len().saturating_sub(1).to_string().len();
    let mut repeats = HashMap::<String, usize>::new();
    let distinct = names.enumerate().map(|(index, mut name)| {
        if name.is_empty() {
            name = format!("column{index:0digits$}");
        }
        while let Some(count) = repeats.get_mut(&name.to_lowercase()) {
            *count += 1;
            name = format!("{name}_{count}");
        }
        repeats.insert(name.to_lowercase(), 0);
        name
    });
    distinct.collect()
}

/// A name that needs no quotes: `Unit Price (€)` becomes `unit_price`, and `2024` becomes `_2024`.
pub fn normalized(name: &str) -> String {
    /// Words that SQL does not take for a column without quotes.
    const RESERVED: &str = "all and any array as asc between both by case cast check collate column \
        constraint create cross default desc distinct do else end except false fetch for foreign from \
        full grant group having ilike in inner intersect into is join lateral leading left like limit \
        natural not null offset on only or order outer over primary qualify references returning right \
        select some table then to trailing true union unique using when where window with";
    const ACCENTED: &str = "àáâãäåāăąçćčďèéêëēėęěğìíîïīįıłľñńňòóôõöøōőřśşšţťùúûüūůűųýÿźżž";
    const PLAIN: &str = "aaaaaaaaacccdeeeeeeeegiiiiiiillnnnoooooooorsssttuuuuuuuuyyzzz";
    let plain = |letter: char| {
        ACCENTED.chars().zip(PLAIN.chars()).find(|it| it.0 == letter).map_or(letter, |it| it.1)
    };
    let kept = |letter: &char| letter.is_alphanumeric() || letter.is_whitespace() || *letter == '_';
    let letters: String = name.to_lowercase().chars().map(plain).filter(kept).collect();
    let name = letters.split_whitespace().collect::<Vec<_>>().join("_");
    let needs_mark =
        name.starts_with(char::is_numeric) || RESERVED.split(' ').any(|word| word == name);
    if needs_mark || name.is_empty() { format!("_{name}") } else { name }
}
