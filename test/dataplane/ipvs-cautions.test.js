import t from 'tap';
import { sysctlCautions } from '#src/dataplane/ipvs-cautions.js';

const cautions = (sysctls, release) => sysctlCautions((name) => sysctls[name], release).join();

t.equal(cautions({ conn_reuse_mode: '1', conntrack: '0' }, '4.19.0-27-amd64'), '');
t.match(cautions({ conn_reuse_mode: '0' }, '6.1.0'), /conn_reuse_mode is 0/);
t.match(cautions({ conn_reuse_mode: '1', conntrack: '1' }, '5.8.18'), /stalls for a second/);
t.equal(cautions({ conn_reuse_mode: '1', conntrack: '1' }, '5.10.0-33'), '');
