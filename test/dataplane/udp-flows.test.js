import t from 'tap';
import { attributeFlows, countMarkedFlows } from '#src/dataplane/udp-flows.js';
import { parseConnections } from '#src/model/connection-table.js';
import { serverEntry, serviceEntry } from '#support/model.js';

const flow = (servicePort, server = 'C6336401') =>
  `UDP C6120002 9C40 C0000201 ${servicePort} ${server} ${servicePort} UDP  290\n`;

/** Each mark's first server is 198.51.100.1, with `[active, inactive]` connections. */
function marksWithFlows(text, loads, { services = [], isSample = false, loadsBefore = loads } = {}) {
  const marksOf = (each) =>
    each.map(([activeConnections, inactiveConnections], index) => ({
      service: serviceEntry({ mark: index + 1 }),
      servers: [
        serverEntry('198.51.100.1', { port: 0, activeConnections, inactiveConnections }),
        serverEntry('198.51.100.2', { port: 0, activeConnections: 0, inactiveConnections: 0 }),
      ],
    }));
  const counts = countMarkedFlows(parseConnections(text), services);
  const found = attributeFlows({ counts, isSample, before: marksOf(loadsBefore), after: marksOf(loads) });
  return [...found].filter(([, servers]) => servers.has('198.51.100.1:0')).map(([key]) => key);
}

t.test("the connection table's UDP flows are put down to the right mark", async (t) => {
  const two = flow('1F40') + flow('1F41');
  t.strictSame(marksWithFlows(two, [[3, 7]]), ['fwm:1'], 'one mark for both protocols');
  t.strictSame(
    marksWithFlows(two.replaceAll('UDP', 'TCP'), [[3, 7]]),
    [],
    'closing TCP connections are no flows',
  );
  t.strictSame(
    marksWithFlows(two, [
      [3, 7],
      [0, 2],
    ]),
    ['fwm:2'],
    'a mark for each protocol',
  );
  t.strictSame(
    marksWithFlows(two, [
      [3, 2],
      [0, 50],
    ]),
    ['fwm:1', 'fwm:2'],
    'an idle TCP mark hides no flow',
  );
  const [tcp, onlyUdp] = [[3, 7], ['fwm:2']];
  t.strictSame(
    marksWithFlows(two, [tcp, [0, 3]], { loadsBefore: [tcp, [0, 1]] }),
    onlyUdp,
    'while flows begin',
  );
  t.strictSame(marksWithFlows(two, [tcp, [0, 0]], { loadsBefore: [tcp, [0, 2]] }), [], 'while they end');
  t.strictSame(marksWithFlows(two, [tcp, [0, 9000]], { isSample: true }), onlyUdp, 'in a large table');
  const services = [serviceEntry({ protocol: 'udp', port: 53 })];
  t.strictSame(marksWithFlows(flow('0035'), [[3, 7]], { services }), [], "another service's flow");
  const elsewhere = flow('1F40', 'C6336402');
  t.strictSame(marksWithFlows(elsewhere, [[3, 7]]), [], "another server's flow");
  t.strictSame(
    marksWithFlows(elsewhere, [[3, 7]], { isSample: true }),
    ['fwm:1'],
    'unless that is all a sample shows',
  );
});
