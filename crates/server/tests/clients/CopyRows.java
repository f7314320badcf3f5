import java.sql.*;
import java.util.*;

/** Copies the rows of `t` to `copied`, through the driver's own values, and prints some metadata. */
class CopyRows {
    static void print(ResultSet rows, String column) throws SQLException {
        var names = new ArrayList<String>();
        while (rows.next()) names.add(rows.getString(column));
        System.out.println(column + " " + names);
    }

    public static void main(String[] arguments) throws SQLException {
        // A negative threshold makes the values binary from the start.
        var url = "jdbc:postgresql://127.0.0.1:" + arguments[0] + "/shop?prepareThreshold=-1";
        try (var con = DriverManager.getConnection(url, "fuselane", arguments[1])) {
            var rows = con.prepareStatement("SELECT * FROM t").executeQuery();
            var shape = rows.getMetaData();
            var places = String.join(",", Collections.nCopies(shape.getColumnCount(), "?"));
            var insert = con.prepareStatement("INSERT INTO copied VALUES (" + places + ")");
            while (rows.next()) {
                for (int at = 1; at <= shape.getColumnCount(); at++) {
                    var isTime = shape.getColumnType(at) == Types.TIME;
                    insert.setObject(at, isTime ? rows.getObject(at, java.time.LocalTime.class) : rows.getObject(at));
                }
                insert.addBatch();
            }
            insert.executeBatch();
            var about = con.getMetaData();
            print(about.getCatalogs(), "TABLE_CAT");
            print(about.getSchemas(null, "main"), "TABLE_SCHEM");
            print(about.getTables(null, "main", "%", new String[] {"TABLE"}), "TABLE_NAME");
            print(about.getColumns(null, "main", "child", "%"), "TYPE_NAME");
            print(about.getPrimaryKeys(null, "main", "child"), "COLUMN_NAME");
            print(about.getImportedKeys(null, "main", "child"), "FKCOLUMN_NAME");
            print(about.getIndexInfo(null, "main", "child", false, true), "INDEX_NAME");
            about.getTypeInfo().next();
            about.getFunctions(null, null, "%").next();
            about.getProcedures(null, null, "%").next();
            con.getTransactionIsolation();
        }
    }
}
