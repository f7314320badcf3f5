use std::fs;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use fuselane_formats::Writer;
use fuselane_types::{BatchSink, Cancellation, ErrorKind};

use crate::common::*;

#[test]
fn every_type_survives_every_format() {
    let (folder, (fields, expected)) = (Folder::new(), every_type());
    let cases: [(&str, Pairs); 9] = [
        ("t.csv", &[]),
        ("t.tsv.gz", &[]),
        (
            "t.csv.zst",
            &[("header", "false"), ("null", "\\N"), ("delimiter", "|"), ("escape", "\\")],
        ),
        ("t.json", &[]),
        ("t.json.gz", &[("array", "true")]),
        ("t.parquet", &[]),
        ("t.arrow", &[]),
        ("t.data", &[("format", "parquet")]),
        ("t.txt", &[]),
    ];
    for (name, pairs) in cases {
        let path = folder.path(name);
        for expected in [&expected[..], &[]] {
            assert_eq!(write(&path, pairs, &fields, expected).unwrap(), expected.len() as u64);
            let table = open_as(std::slice::from_ref(&path), None, &options(pairs), &fields);
            let table = table.unwrap();
            assert_eq!(table.fields(), fields, "{name}");
            assert_eq!(rows(&*table).unwrap(), expected, "{name}");
        }
    }
}

#[test]
fn text_formats_are_plain() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "DECIMAL(3,1)"), ("b c", "VARCHAR")]));
    let rows = [["1.5", "x,\"y"], ["∅", ""]].map(|row| row.map(String::from).to_vec());
    let written = |name| {
        write(&folder.path(name), &[], &fields, &rows).unwrap();
        fs::read_to_string(folder.path(name)).unwrap()
    };
    assert_eq!(written("t.csv"), "a,b c\n1.5,\"x,\"\"y\"\n,\"\"\n");
    assert_eq!(written("t.json"), "{\"a\":1.5,\"b c\":\"x,\\\"y\"}\n{\"a\":null,\"b c\":\"\"}\n");
}

#[test]
fn batches_are_written_in_the_order_of_their_keys() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "BIGINT")]));
    let cases: [(&str, Pairs); 3] = [
        ("t.csv.gz", &[]),
        ("t.json", &[("array", "true")]),
        ("t.parquet", &[("row_group_size", "2")]),
    ];
    for (name, pairs) in cases {
        let writer =
            Writer::create(&Default::default(), &folder.path(name), &options(pairs), &fields)
                .unwrap();
        for (order, value) in [((7, 0), "3"), ((2, 9), "2"), ((2, 1), "1")] {
            writer.push(order, batch(&fields, &[vec![value.into()]])).unwrap();
        }
        writer.finish(&Default::default()).unwrap();
        assert_eq!(show(open(&folder.path(name), &[])), "a BIGINT: 1; 2; 3");
    }
}

#[test]
fn a_cancelled_writer_leaves_no_file() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "BIGINT")]));
    let cancellation = Cancellation::default();
    cancellation.cancel();
    for name in ["t.csv", "t.parquet"] {
        let writer =
            Writer::create(&Default::default(), &folder.path(name), &options(&[]), &fields)
                .unwrap();
        writer.push((0, 0), batch(&fields, &[vec!["1".into()]])).unwrap();
        assert_eq!(writer.finish(&cancellation).unwrap_err().kind(), ErrorKind::Cancelled);
        assert!(!fs::exists(folder.path(name)).unwrap());
    }
}

#[test]
fn the_target_is_replaced_only_on_success() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "INTERVAL")]));
    let path = folder.file("t.parquet", "old");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    let writer = Writer::create(&Default::default(), &path, &[], &fields).unwrap();
    writer.push((0, 0), batch(&fields, &[vec!["1 day".into()]])).unwrap();
    drop(writer);
    let error = write(&path, &[], &fields, &[vec!["-1 day".into()]]).unwrap_err();
    assert!(error.message().contains("t.parquet") && error.message().contains("\"a\""), "{error}");
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 1);

    let link = folder.path("link.parquet");
    symlink(&path, &link).unwrap();
    write(&link, &[], &fields, &[vec!["1 day".into()]]).unwrap();
    assert_eq!(show(open(&path, &[])), "a INTERVAL: 1 day");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);

    let error = write(&folder.path("no/t.csv"), &[], &fields, &[]).unwrap_err();
    assert!(error.message().contains("no folder"), "{error}");
    let error = write(&folder.path("t.csv"), &[("heder", "true")], &fields, &[]).unwrap_err();
    assert!(error.message().contains("did you mean header"), "{error}");
}

fn write_one(path: &str, pairs: Pairs) -> fuselane_types::Result<u64> {
    write(path, pairs, &fields(&[("a", "BIGINT")]), &[vec!["1".into()]])
}

#[test]
fn a_name_gets_the_content_that_it_promises() {
    let folder = Folder::new();
    for (name, word) in [
        ("t.ods", ".ods"),
        ("t.XML.gz", ".xml"),
        ("t.csv.bz2", ".bz2"),
        ("t.zip", ".zip"),
        ("t.arrow.gz", "compression"),
    ] {
        let error = write_one(&folder.path(name), &[]).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Unsupported && error.message().contains(word),
            "{error}"
        );
    }
    write_one(&folder.path("t.csv.xz"), &[("format", "csv")]).unwrap_err();
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 0);

    let starts: [(_, Pairs, &[u8]); 4] = [
        ("t.xls", &[("format", "csv")], b"a\n1\n"),
        ("t.arrow", &[], b"ARROW1"),
        ("t.arrows", &[], &[0xff; 4]),
        ("t.parquet.gzip", &[], b"PAR1"),
    ];
    for (name, pairs, start) in starts {
        write_one(&folder.path(name), pairs).unwrap();
        assert!(fs::read(folder.path(name)).unwrap().starts_with(start), "{name}");
    }
}

#[test]
fn a_replaced_file_keeps_its_owner_and_a_link_stays_a_link() {
    let folder = Folder::new();
    let (path, link) = (folder.path("t.csv"), folder.path("link.csv"));
    symlink("t.csv", &link).unwrap();
    write_one(&link, &[]).unwrap();
    // Only root may give a file away. For anyone else, the owner to keep is oneself.
    let _ = chown(&path, Some(4321), Some(4322));
    fs::set_permissions(&path, fs::Permissions::from_mode(0o604)).unwrap();
    let access = || fs::metadata(&path).map(|it| (it.uid(), it.gid(), it.mode())).unwrap();
    let before = access();
    write_one(&link, &[]).unwrap();
    assert_eq!(access(), before);
    assert!(fs::symlink_metadata(&link).unwrap().is_symlink());
}

#[test]
fn a_descriptor_is_continued_where_it_stands() {
    let folder = Folder::new();
    let mut file = fs::File::create(folder.path("log")).unwrap();
    let (path, link) = (format!("/dev/fd/{}", file.as_raw_fd()), folder.path("link"));
    symlink(&path, &link).unwrap();
    for name in [path.clone(), path.replace("/fd", "/./fd"), link] {
        file.write_all(b"#").unwrap();
        write_one(&name, &[]).unwrap();
    }
    assert_eq!(fs::read_to_string(folder.path("log")).unwrap(), "#a\n1\n".repeat(3));
    assert_eq!(write_one("/dev/null", &[]).unwrap(), 1);
}

#[test]
fn a_pipe_waits_for_its_reader_until_it_is_cancelled() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "BIGINT")]));
    let (path, cancellation) = (folder.path("pipe"), Cancellation::default());
    rustix::fs::mkfifoat(rustix::fs::CWD, &path, 0o600.into()).unwrap();
    let [read, unread] =
        [(); 2].map(|()| Writer::create(&Default::default(), &path, &[], &fields).unwrap());
    let reader = std::thread::spawn(|| fs::read_to_string(path).unwrap());
    read.finish(&cancellation).unwrap();
    assert_eq!(reader.join().unwrap(), "a\n");
    cancellation.cancel();
    assert_eq!(unread.finish(&cancellation).unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn geometries_claim_no_coordinate_system() {
    let folder = Folder::new();
    let (path, fields) = (folder.path("t.parquet"), fields(&[("g", "GEOMETRY")]));
    write(&path, &[], &fields, &[vec!["POINT (500000 4649776)".into()]]).unwrap();
    assert!(String::from_utf8_lossy(&fs::read(&path).unwrap()).contains("\"crs\":null"));
    assert_eq!(show(open(&path, &[])), "g GEOMETRY: POINT (500000 4649776)");
}
