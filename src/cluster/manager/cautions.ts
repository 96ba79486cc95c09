import { primitivesOf } from '../../model/resources.js';
import type { Parts } from './parts.js';

/** Settings that are accepted, and that do not protect as one would think. */
export function cautions({ context, survey, election }: Parts): string[] {
  const { stonithEnabled, haveWatchdog, stonithWatchdogTimeoutMs, noQuorumPolicy } = survey.properties;
  const found = primitivesOf(survey.config.resources)
    .filter(({ agent, parameters }) => agent.class === 'stonith' && parameters.values.method === 'cycle')
    .map(
      ({ id }) =>
        `${id} has method=cycle, which may report success before the power is off; use method=onoff`,
    );
  if (context.settings.tieBreaker !== undefined && !election.isPair) {
    found.push('the tie-breaker has no effect, as it is only for two nodes');
  }
  const watchdog = context.host.heartbeat.watchdogMs !== undefined;
  if (noQuorumPolicy === 'suicide' && !watchdog && !stonithEnabled) {
    found.push(
      'no-quorum-policy=suicide only stops the resources, as there is neither a watchdog nor fencing',
    );
  }
  if (!stonithEnabled || !(haveWatchdog || stonithWatchdogTimeoutMs > 0)) return found;
  const idle = 'a lost node is not taken to be reset by its watchdog';
  if (!watchdog) found.push(`${idle}: ha.cf names none`);
  else if (election.isBarePair) found.push(`${idle}: two nodes need a tie-breaker for that`);
  else if (noQuorumPolicy === 'ignore') found.push(`${idle}: no-quorum-policy is ignore`);
  return found;
}
