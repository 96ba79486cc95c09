// The plainest planned act: a node is shut down, and started again.
import { awaitThat, withoutGap } from '../gaps.js';

export const PLANNED = {
  reboot(site, machine) {
    // A node that is alone needs the tie-breaker first, and that takes longer than a handover.
    if (site.guard === 'tie-breaker') return false;
    withoutGap(site, { mayMove: true }, () => {
      machine.leave(Infinity);
      awaitThat(site, `${machine.name} had handed over`, () => !machine.daemon && site.isServing());
      site.world.run(site.world.pick([200, 600]));
      machine.start();
    });
  },
};
