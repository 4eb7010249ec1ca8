// Usage: node client.js EUREKA_URL SERVICE WATCHED_SERVICE
// Registers with eureka-js-client, prints the ids it sees as they change, and leaves on SIGTERM.
import { Eureka } from 'eureka-js-client';

const [url, service, watched] = process.argv.slice(2);
const { hostname, port } = new URL(url);

const client = new Eureka({
  instance: {
    app: service,
    instanceId: `${service}-1`,
    hostName: '127.0.0.1',
    ipAddr: '127.0.0.1',
    port: { $: 9001, '@enabled': true },
    vipAddress: service,
    dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
    leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 6 },
  },
  eureka: { host: hostname, port, heartbeatInterval: 1000, registryFetchInterval: 500 },
});

client.on('registryUpdated', () => {
  const ids = client.getInstancesByAppId(watched).map((instance) => instance.instanceId);
  console.log(`sees ${JSON.stringify(ids.sort())}`);
});
client.start();
process.on('SIGTERM', () => client.stop((error) => process.exit(error ? 1 : 0)));
