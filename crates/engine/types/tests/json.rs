//! The JSON scanner accepts what a plain reading of the grammar accepts.

use fastrand::Rng;
use fuselane_types::json::{Token, write_string};

fn after_space(text: &str) -> &str {
    text.trim_start_matches([' ', '\t', '\n', '\r'])
}

fn after_digits(text: &str) -> Option<&str> {
    Some(text.trim_start_matches(|c: char| c.is_ascii_digit()))
        .filter(|rest| rest.len() < text.len())
}

fn after_string(text: &str) -> Option<&str> {
    let mut rest = text.strip_prefix('"')?.chars();
    loop {
        match rest.next()? {
            '"' => return Some(rest.as_str()),
            '\\' => match rest.next()? {
                'u' => (0..4).try_for_each(|_| rest.next()?.to_digit(16).map(drop))?,
                other => "\"\\/bfnrt".find(other).map(drop)?,
            },
            other => (other >= ' ').then_some(())?,
        }
    }
}

fn after_number(text: &str) -> Option<&str> {
    let text = text.strip_prefix('-').unwrap_or(text);
    let rest = text.strip_prefix('0').or_else(|| after_digits(text))?;
    let rest = rest.strip_prefix('.').map_or(Some(rest), after_digits)?;
    let exponent =
        rest.strip_prefix(['e', 'E']).map(|it| it.strip_prefix(['+', '-']).unwrap_or(it));
    exponent.map_or(Some(rest), after_digits)
}

/// What follows a value and the space around it.
fn after_value(text: &str) -> Option<&str> {
    let text = after_space(text);
    let closer = match text.chars().next()? {
        '[' => ']',
        '{' => '}',
        _ => {
            let word = ["null", "true", "false"].iter().find_map(|word| text.strip_prefix(word));
            return word
                .or_else(|| after_string(text))
                .or_else(|| after_number(text))
                .map(after_space);
        }
    };
    let mut rest = after_space(&text[1..]);
    while !rest.starts_with(closer) {
        if closer == '}' {
            rest = after_space(after_string(rest)?).strip_prefix(':')?;
        }
        rest = after_value(rest)?;
        if !rest.starts_with(closer) {
            rest =
                Some(after_space(rest.strip_prefix(',')?)).filter(|it| !it.starts_with(closer))?;
        }
    }
    Some(after_space(&rest[1..]))
}

fn letters(rng: &mut Rng) -> String {
    let letter = |rng: &mut Rng| {
        rng.choice("aaaa !#\"\\/]\t\n\0\u{1f}\u{7f}é😀".chars().collect::<Vec<_>>())
    };
    (0..rng.usize(..20)).filter_map(|_| letter(rng)).collect()
}

fn value(rng: &mut Rng, depth: usize) -> String {
    let string = |rng: &mut Rng| {
        let mut json = Vec::new();
        write_string(&mut json, letters(rng).as_bytes());
        String::from_utf8(json).unwrap()
    };
    let (count, kind) = (rng.usize(..4), rng.u8(..if depth == 0 { 4 } else { 7 }));
    match kind {
        0 => rng.choice(["null", "true", " false", "-0.5e+10", "0"]).unwrap().into(),
        1 => (rng.i128(..) >> rng.u8(..128)).to_string(),
        2 | 3 => string(rng),
        4 => format!("[{} ]", Vec::from_iter((0..count).map(|_| value(rng, depth - 1))).join(",")),
        5 => {
            let members = (0..count).map(|_| format!("{} :{}", string(rng), value(rng, depth - 1)));
            format!("{{{}}}", Vec::from_iter(members).join(", "))
        }
        _ => {
            format!("{}{}{}", "[{\"\":".repeat(count * 25), value(rng, 0), "}]".repeat(count * 25))
        }
    }
}

#[test]
fn damaged_texts_are_judged_as_the_grammar_judges_them() {
    let (mut rng, mut verdicts) = (Rng::with_seed(1), [0; 2]);
    for _ in 0..20_000 {
        let mut text: Vec<char> = value(&mut rng, 2).chars().collect();
        for _ in 0..rng.usize(..3) {
            let at = rng.usize(..=text.len());
            let new = rng
                .choice("[]{},:\"\\ 0.e-\té".chars().map(Some).chain([None]).collect::<Vec<_>>());
            text.splice(at..text.len().min(at + rng.usize(..2)), new.flatten());
        }
        let text = String::from_iter(text);
        let is_json = after_value(&text) == Some("");
        assert_eq!(Token::parse_strictly(text.as_bytes()).is_ok(), is_json, "{text:?}");
        verdicts[usize::from(is_json)] += 1;
    }
    assert!(verdicts.iter().all(|count| *count > 2000), "{verdicts:?}");
}

#[test]
fn strings_are_read_back() {
    let mut rng = Rng::with_seed(2);
    for text in (0..2000).map(|_| letters(&mut rng)) {
        let mut json = Vec::new();
        write_string(&mut json, text.as_bytes());
        assert_eq!(Token::parse_strictly(&json).unwrap().text(), text.as_bytes());
    }
}
