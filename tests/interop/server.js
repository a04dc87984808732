// A minimal PLC on node-opcua: fixed readings, and an acknowledgement that follows each request.
// It takes a JSON file of settings, and prints a JSON line when it is ready and for every write.
const fs = require("node:fs");
const ua = require("node-opcua");

const settings = JSON.parse(fs.readFileSync(process.argv[2]));
const report = (event) => console.log(JSON.stringify(event));

async function trusting(folder, certificate) {
  const manager = new ua.OPCUACertificateManager({ rootFolder: folder, automaticallyAcceptUnknownCertificate: false });
  await manager.initialize();
  await manager.trustCertificate(fs.readFileSync(certificate));
  return manager;
}

function addNode(space, { id, type, value, writable, acknowledge }) {
  const access = writable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const node = space.getNamespace(2).addVariable({
    organizedBy: space.rootFolder.objects,
    nodeId: id,
    browseName: id.slice(-100),
    dataType: type,
    accessLevel: access,
    userAccessLevel: access,
  });
  node.setValueFromSource({ dataType: type, value });
  const write = node.writeAttribute.bind(node);
  node.writeAttribute = (context, request, done) =>
    write(context, request, (error, status) => {
      const written = request.value.value.value;
      const mode = ua.MessageSecurityMode[context.session.channel.securityMode];
      report({ node: id, value: written, status: status?.name, mode, user: context.getUserName() });
      if (acknowledge) space.findNode(acknowledge).setValueFromSource({ dataType: "Boolean", value: written });
      done(error, status);
    });
}

async function main() {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: settings.port,
    serverInfo: { applicationUri: settings.uri },
    certificateFile: "server.pem",
    privateKeyFile: "server-key.pem",
    serverCertificateManager: await trusting("clients", "client.der"),
    userCertificateManager: await trusting("users", "user.der"),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map((p) => ua.SecurityPolicy[p]),
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === settings.user && password === settings.password },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  space.registerNamespace("urn:ehubd:interop");
  settings.nodes.forEach((node) => addNode(space, node));
  await server.start();
  report({ ready: true });
  process.stdin.on("end", () => process.exit()).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
