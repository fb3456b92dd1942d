// A Sparkplug B edge node made of Eclipse Tahu's client. It reads a command from each line of its
// standard input, and answers a request for a rebirth as real nodes do.

const readline = require("node:readline");
const sparkplug = require("sparkplug-client");

const client = sparkplug.newClient({
  serverUrl: process.argv[2],
  username: "",
  password: "",
  groupId: "works",
  edgeNode: "plc",
  clientId: "plc",
});
const TYPES = ["Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float", "Double"];
let timestamp = Date.now();

const metrics = (value, named) =>
  TYPES.map((type, index) => ({
    ...(named && { name: `Values/${type}` }),
    alias: index + 1,
    type,
    value: value === null || type[0] !== "U" ? value : type === "UInt32" ? 4e9 : -value,
  }));
const payload = (list) => ({ timestamp: (timestamp += 1000), metrics: list });

// An oven that reports by exception: a reading has only the metrics that have changed.
const OVEN = { Temperature: 21, Heater: 22 };
const readings = (values, named) =>
  Object.entries(values).map(([name, value]) => ({ ...(named && { name }), alias: OVEN[name], type: "Double", value }));

function birth() {
  client.publishNodeBirth(payload([{ name: "Node Control/Rebirth", type: "Boolean", value: false }]));
  client.publishDeviceBirth("mill", payload(metrics(-5, true)));
  console.log("born");
}

client.on("birth", birth);
client.on("ncmd", (command) => {
  if (command.metrics.some(({ name, value }) => name === "Node Control/Rebirth" && value)) birth();
});
readline.createInterface({ input: process.stdin }).on("line", (line) => {
  const { value, options, oven, t, born } = JSON.parse(line);
  if (!oven) client.publishDeviceData("mill", payload(metrics(value, false)), options);
  else client[born ? "publishDeviceBirth" : "publishDeviceData"]("oven", { timestamp: t, metrics: readings(oven, born) });
});
