// IPVS as its source has it, as far as a server's leaving goes: schedulers, templates, connections and two sysctls.
import { MemoryDataplane } from '#src/dataplane/memory.js';
import { formatEndpoint } from '#src/model/address.js';
import { serviceKey } from '#src/model/table.js';
import { nameOf } from '#support/model.js';

export class KernelModel extends MemoryDataplane {
  #templates = new Map();
  #connections = new Set();
  #turn = 0;

  get #service() {
    return [...this.services.values()][0];
  }

  resetSysctls() {
    this.enabled.clear();
  }

  async findUdpFlows() {
    const flows = [...this.#connections].filter(
      ({ protocol, server }) => protocol === 'udp' && this.#has(server),
    );
    const endpoints = new Set(flows.map(({ server }) => formatEndpoint(server.entry)));
    return new Map([[serviceKey(this.#service.entry.id), endpoints]]);
  }

  /** The name of the server that a new client would reach, or `refused`. */
  wouldReach(client) {
    const server = this.#choose(client);
    return server ? nameOf(server.entry.address) : 'refused';
  }

  /** Undefined if the client is refused. */
  open(client, protocol) {
    const connection = { client, protocol };
    return this.#bind(connection) ? connection : undefined;
  }

  /** What the next packet meets: a server's name, `refused`, `reset` or `dropped`. */
  send(connection) {
    if (this.#connections.has(connection) && !this.#has(connection.server)) {
      if (!this.enabled.has('expire_nodest_conn')) return 'dropped';
      this.close(connection);
    }
    if (!this.#connections.has(connection)) {
      if (connection.protocol === 'tcp') return 'reset';
      if (!this.#bind(connection)) return 'refused';
    }
    return nameOf(connection.server.entry.address);
  }

  close(connection) {
    if (this.#connections.delete(connection)) connection.server[counterOf(connection)]--;
  }

  #bind(connection) {
    connection.server = this.#choose(connection.client);
    if (!connection.server) return false;
    if (this.#service.entry.persistentSeconds > 0) this.#templates.set(connection.client, connection.server);
    connection.server[counterOf(connection)]++;
    this.#connections.add(connection);
    return true;
  }

  #has(server) {
    return this.#service?.servers.get(formatEndpoint(server.entry)) === server;
  }

  #choose(client) {
    const tied = this.#templates.get(client);
    if (tied && this.#has(tied) && (tied.entry.weight > 0 || !this.enabled.has('expire_quiescent_template')))
      return tied;
    const { scheduler, schedulerFlags } = this.#service.entry;
    const all = [...this.#service.servers.values()];
    const available = all.filter(({ entry }) => entry.weight > 0);
    if (!['sh', 'mh', 'dh'].includes(scheduler)) return available[this.#turn++ % available.length];
    // Under a mark, clients ask for different addresses, so dh spreads them too.
    const hashed = all[client % all.length];
    if (available.includes(hashed)) return hashed;
    return scheduler !== 'dh' && schedulerFlags & 1 ? available[client % available.length] : undefined;
  }
}

const counterOf = ({ protocol }) => (protocol === 'tcp' ? 'active' : 'inactive');
