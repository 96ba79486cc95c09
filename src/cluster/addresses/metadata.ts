import type { AgentMetadata } from '../agents/agent.js';
import { ADDRESS_PARAMETERS } from '../public/floating-address.js';

export const ADDRESS_METADATA: AgentMetadata = {
  summary: 'A floating IPv4 or IPv6 address (built in)',
  description:
    'Adds an address to an interface and tells the neighbours. The address is put back if something deletes it, ' +
    'fails when its link goes down, and expires if the daemon is killed.',
  parameters: Object.entries(ADDRESS_PARAMETERS).map(([name, [summary, fallback]]) => {
    return { name, summary, description: summary, required: name === 'ip', default: fallback };
  }),
  actions: [
    { name: 'start', timeout: '20s' },
    { name: 'stop', timeout: '20s' },
    { name: 'monitor', timeout: '20s', interval: '10s' },
  ],
};
