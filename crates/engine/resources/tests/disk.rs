use std::path::Path;

use fuselane_resources::{Limits, Memory, Reservation, Resources, TempFolder};
use fuselane_types::{Cancellation, ErrorKind};

const MIB: usize = 1 << 20;

fn spilling(resources: &Resources, folder: &Path, most: Option<usize>) -> (Memory, Cancellation) {
    let (limits, cancellation) =
        (Limits { threads: 1, memory: Some(32 * MIB) }, Cancellation::default());
    let folder = TempFolder { path: folder.into(), most_bytes: most.map(|bytes| bytes as u64) };
    (resources.share_with_disk(limits, Some(folder), cancellation.clone()).memory(), cancellation)
}

fn pattern(seed: usize, len: usize) -> Vec<u8> {
    (0..251).map(|at| (at * 7 + seed) as u8).collect::<Vec<_>>().repeat(len / 251)
}

#[test]
fn parcels_stay_in_memory_until_their_owner_or_another_statement_needs_it() {
    let (resources, folder) = (Resources::new(), tempfile::tempdir().unwrap());
    let (owner, progress) = spilling(&resources, folder.path(), None);
    let parcels: Vec<_> =
        (0..16).map(|seed| owner.park(&pattern(seed, 900_000)).unwrap()).collect();
    assert_eq!(progress.progress().spilled_bytes(), 0);

    Reservation::default().cover(24 * MIB, &owner, "a test").unwrap();
    let for_itself = progress.progress().spilled_bytes() as usize;
    assert!((4 * MIB..10 * MIB).contains(&for_itself), "{for_itself}");
    let (other, _) = spilling(&resources, folder.path(), None);
    Reservation::default().cover(29 * MIB, &other, "a test").unwrap();
    assert!(progress.progress().spilled_bytes() as usize > for_itself);

    for (seed, parcel) in parcels.iter().enumerate() {
        let mut rest = vec![0; parcel.len() - 5];
        parcel.read(5, &mut rest).unwrap();
        assert!(rest == pattern(seed, 900_000)[5..]);
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn the_space_of_dropped_parcels_is_used_again_and_the_rest_is_bounded() {
    let (resources, folder) = (Resources::new(), tempfile::tempdir().unwrap());
    let (memory, _) = spilling(&resources, folder.path(), Some(MIB));
    let mut full = Reservation::default();
    full.cover(30 * MIB, &memory, "a test").unwrap();
    for round in 1..20 {
        let sizes = [round * 20_000, 400_000 - round * 20_000, 300_000];
        let parcels = sizes.map(|len| (len, memory.park(&pattern(len, len)).unwrap()));
        for (len, parcel) in parcels {
            let mut bytes = vec![0; parcel.len()];
            parcel.read(0, &mut bytes).unwrap();
            assert!(bytes == pattern(len, len));
        }
    }
    let error = memory.park(&pattern(0, 2 * MIB)).err().unwrap();
    assert!(error.message().contains("max_temp_directory_size of 1.0 MiB"), "{error}");
}

#[test]
fn a_buffer_past_the_limit_is_a_file_whose_space_ends_with_it() {
    let (resources, folder) = (Resources::new(), tempfile::tempdir().unwrap());
    let (memory, _) = spilling(&resources, &folder.path().join("new"), Some(50 * MIB));
    let mut first = memory.zeroed(40 * MIB, "a test").unwrap();
    assert_eq!(std::mem::replace(&mut first.as_mut_slice::<u8>()[40 * MIB - 1], 7), 0);
    assert_eq!(memory.allocate(40 * MIB, "a test").err().unwrap().kind(), ErrorKind::Limit);
    drop(first);
    assert_eq!(memory.zeroed(40 * MIB, "a test").unwrap().as_slice::<u8>()[40 * MIB - 1], 0);

    let (lost, _) = spilling(&resources, &folder.path().join("no/such"), None);
    let error = lost.allocate(40 * MIB, "a test").err().unwrap();
    assert!(error.message().contains("cannot use the temp_directory"), "{error}");
}
