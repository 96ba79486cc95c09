/** What a dissenter shows. A placement of its own configuration would name stops and starts that will not happen. */
import type { Placement } from '../public/placement.js';

export const NO_PLACEMENT: Pick<Placement, 'resources' | 'actions' | 'blocked' | 'warnings'> = {
  resources: [],
  actions: [],
  blocked: [],
  warnings: [],
};

export const DISSENTING = "this node's configuration is not in force, so it cannot tell; ask another node";
