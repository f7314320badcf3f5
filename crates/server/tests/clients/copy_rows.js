// Copies the rows of `t` to `copied`, through the driver's own values.
const { Client } = require("pg");

(async () => {
  const client = new Client(process.argv[2]);
  await client.connect();
  const { rows } = await client.query({ text: "SELECT * FROM t", rowMode: "array" });
  for (const row of rows) {
    await client.query(`INSERT INTO copied VALUES (${row.map((_, at) => `$${at + 1}`)})`, row);
  }
  await client.end();
})();
