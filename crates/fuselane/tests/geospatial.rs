//! Joins through the polygon tree agree with a test of every pair.

use fuselane::{Connection, Database};

use crate::support::{Setup, public_data, texts};

/// Overlapping triangles, a frame, a line and NULLs, under a grid of points that hits their edges.
const TABLES: &str = "
    CREATE TABLE zones AS SELECT n AS id, n % 3 AS kind, CAST(CASE n
        WHEN 0 THEN 'POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (2 2, 7 2, 7 7, 2 7, 2 2))'
        WHEN 1 THEN 'LINESTRING (0 0, 20 20)' WHEN 2 THEN NULL WHEN 3 THEN 'POLYGON EMPTY'
        ELSE format('POLYGON (({} {}, {} 3, {} 17, {} {}))', n, n % 5, n + 6, n + 1, n, n % 5)
        END AS GEOMETRY) AS shape FROM range(12) r(n);
    CREATE TABLE spots AS SELECT n AS id, n % 3 AS kind, x, y, CASE WHEN n % 500 = 7
        THEN 'LINESTRING (0.5 0.5, 1 8)' ELSE st_point(x, y) END AS place
    FROM (SELECT n, NULLIF(n % 50, 9) * 0.5e0 AS x, n / 50 * 0.5e0 AS y FROM range(1800) r(n))";

const QUERIES: [&str; 10] = [
    "SELECT s.id, z.id FROM spots s JOIN zones z ON #",
    "SELECT s.id, z.id FROM zones z, spots s WHERE # AND s.id + z.id > 300",
    "SELECT s.id, z.id FROM spots s JOIN zones z ON s.kind = z.kind AND #",
    "SELECT s.id, z.id FROM spots s LEFT JOIN zones z ON # AND s.id % 2 = z.id % 2",
    "SELECT z.id, count(s.id) FROM zones z LEFT JOIN spots s ON # AND s.id > z.id * 90 GROUP BY 1",
    "SELECT s.id, z.id FROM spots s FULL JOIN zones z ON #",
    "SELECT id, 1 FROM spots s WHERE NOT EXISTS (SELECT * FROM zones z WHERE #)",
    "SELECT id, 1 FROM zones z WHERE EXISTS (SELECT * FROM spots s WHERE #)",
    "SELECT id, EXISTS (SELECT * FROM zones z WHERE #) FROM spots s",
    "SELECT count(*), sum(s.id * o.id) FROM spots s, zones z, zones o WHERE # AND o.id = z.kind",
];

fn uses_tree(connection: &Connection, sql: &str) -> bool {
    texts(connection, &format!("EXPLAIN {sql}")).concat().concat().contains("polygon_tree(")
}

#[test]
fn every_kind_of_join_agrees_with_a_test_of_each_pair() {
    let database = Database::in_memory();
    let plain = database.connect();
    plain.execute(TABLES, &[]).unwrap();
    let setups = Setup::all();
    let conditions = ["st_contains(z.shape, st_point(s.x, s.y))", "st_within(s.place, z.shape)"];
    let cases = QUERIES.iter().flat_map(|query| conditions.map(|condition| (query, condition)));
    for (number, (query, condition)) in cases.enumerate() {
        let [sql, each_pair] =
            [condition.to_owned(), format!("CAST({condition} AS INTEGER) + 0 = 1")]
                .map(|condition| query.replace('#', &condition) + " ORDER BY 1, 2");
        assert!(uses_tree(&plain, &sql) && !uses_tree(&plain, &each_pair), "{sql}");
        let expected = texts(&plain, &each_pair);
        for (setup, turn) in setups.iter().zip(number..) {
            let connection = setup.connect(&database);
            let refill = ["divergent", "buffered", "partial", "materialized"][turn % 4];
            connection.set("refill", refill).unwrap();
            assert!(texts(&connection, &sql) == expected, "{setup:?} {refill}: {sql}");
        }
        let hires = texts(&plain, &format!("EXPLAIN (HIRES) {sql}")).concat().concat();
        assert_eq!(plain.query_hires(&hires).unwrap().rows().count(), expected.len(), "{hires}");
    }
}

#[test]
fn one_polygon_gets_a_tree_too() {
    let connection = Database::in_memory().connect();
    connection.execute(TABLES, &[]).unwrap();
    let frame = "'POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (2 2, 7 2, 7 7, 2 7, 2 2))'";
    for polygon in [frame, "(SELECT shape FROM zones WHERE id = 0)"] {
        let sql = format!(
            "SELECT count(*) FROM range(10000) r(n) WHERE st_contains({polygon}, st_point(n % 100, n / 100))"
        );
        assert!(uses_tree(&connection, &sql), "{sql}");
        assert_eq!(texts(&connection, &sql), [[(8 * 8 - 6 * 6).to_string()]]);
    }
}

#[test]
fn geojson_files_give_their_properties_and_geometry() {
    let folder = tempfile::tempdir().unwrap();
    let connection = Database::in_memory().connect();
    let read = |name: &str, text: &str, sql: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        let sql = sql.replace('#', &format!("'{}'", folder.path().join(name).display()));
        let rows = connection
            .query(&sql, &[])
            .map_err(|error| error.to_string())?
            .rows()
            .collect::<Vec<_>>();
        let line = |row: &Vec<_>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join("|");
        Ok::<_, String>(rows.iter().map(line).collect::<Vec<_>>().join("; "))
    };
    let two = r#"{"type": "FeatureCollection", "features": [
        {"type": "Feature", "id": 7, "properties": {"name": "a",
            "size": 1.5, "geometry": "round"}, "geometry": {"type": "Point", "coordinates": [1, 2]}},
        {"type": "Feature", "properties": null, "geometry": null}]}"#;
    let select = "SELECT id + 1, name, size * 2 = 3, geometry_1, geometry FROM #";
    assert_eq!(
        read("two.geojson", two, select).unwrap(),
        "8|a|true|round|POINT (1 2); NULL|NULL|NULL|NULL|NULL"
    );
    let copy = "CREATE TABLE t (g GEOMETRY, name TEXT); COPY t FROM #; FROM t";
    assert_eq!(read("two.geojson", two, copy).unwrap(), "POINT (1 2)|a; NULL|NULL");
    let bare = r#"{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}"#;
    assert_eq!(read("bare.json", bare, "FROM read_geojson(#)").unwrap(), "LINESTRING (0 0, 1 1)");
    let none = r#"{"type": "FeatureCollection", "features": []}"#;
    assert_eq!(read("none.geojson", none, "SELECT count(geometry) FROM #").unwrap(), "0");
    let open = r#"{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}"#;
    let error = read("open.geojson", open, "FROM #").unwrap_err();
    assert!(error.contains("open.geojson") && error.contains("not closed"), "{error}");
}

#[test]
fn the_boroughs_of_new_york() {
    let Some(path) = public_data("geo/boroughs.geojson") else { return };
    let sql = format!(
        "SELECT place, name FROM (VALUES ('Times Square', -73.9855, 40.7580), ('JFK', -73.7781, 40.6413),
            ('Hoboken', -74.0324, 40.7440)) p(place, x, y)
         LEFT JOIN '{}' ON st_contains(geometry, st_point(x, y)) ORDER BY 1",
        path.display()
    );
    let expected = [["Hoboken", "NULL"], ["JFK", "Queens"], ["Times Square", "Manhattan"]];
    assert_eq!(texts(&Database::in_memory().connect(), &sql), expected);
}
