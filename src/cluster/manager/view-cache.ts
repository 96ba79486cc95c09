import { withStonithLines } from '../fencing/job.js';
import { clusterProperties, type ClusterProperties } from '../placement/properties.js';
import type { Placement } from '../public/placement.js';
import type { ClusterState } from '../public/resource-state.js';
import type { ClusterConfig } from '../public/resources.js';
import { placeWithImplicitConstraints, type ConstraintSources } from './implicit-constraints.js';
import type { ManagerSetup } from './setup.js';

/** The costly parts of a view, remembered from one view to the next, as most steps do not change their inputs. */
export class ViewCache {
  private lastConfig: { source: ClusterConfig; nodes: string; config: ClusterConfig } | undefined;
  private lastProperties: { config: ClusterConfig; properties: ClusterProperties } | undefined;
  private lastPlacement:
    { config: ClusterConfig; inputs: string; at: number; placement: Placement } | undefined;

  constructor(private readonly setup: ManagerSetup) {}

  /** Adds the nodes, and the fence devices of ha.cf. Gives the same object until it changes. */
  config(source: ClusterConfig, isHaresources: boolean, names: readonly string[]): ClusterConfig {
    const { lastConfig } = this;
    if (lastConfig?.source === source && lastConfig.nodes === names.join()) return lastConfig.config;
    const { stonith } = this.setup.haCf;
    const nodes = names
      .toSorted()
      .map((name) => source.nodes.find((node) => node.name === name) ?? { name, attributes: {} });
    const properties =
      isHaresources && stonith.length > 0
        ? { values: { ...source.properties.values, 'stonith-enabled': 'true' } }
        : source.properties;
    const config = withStonithLines({ ...source, nodes, properties }, stonith);
    this.lastConfig = { source, nodes: names.join(), config };
    return config;
  }

  properties(config: ClusterConfig, wallTime: number): ClusterProperties {
    if (this.lastProperties?.config !== config || config.properties.conditional) {
      this.lastProperties = { config, properties: clusterProperties(config, wallTime) };
    }
    return this.lastProperties.properties;
  }

  placement(
    config: ClusterConfig,
    state: ClusterState,
    wallTime: number,
    sources: ConstraintSources,
  ): Placement {
    const reported = [...sources.reports].map(([node, report]) => [
      node,
      report.moves,
      report.connectionsSynced,
      report.drained,
      report.takeoverRank,
    ]);
    const inputs = JSON.stringify([state, reported, sources.haresources]);
    const last = this.lastPlacement;
    if (last?.config === config && last.inputs === inputs) {
      if (wallTime >= last.at && wallTime < (last.placement.recheckAt ?? Infinity)) return last.placement;
    }
    const placement = placeWithImplicitConstraints(config, state, wallTime, sources);
    this.lastPlacement = { config, inputs, at: wallTime, placement };
    return placement;
  }
}
