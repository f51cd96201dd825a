import { after } from 'node:test';
import { startSeaweedFs } from '../../servers/seaweedfs.ts';
import { describeFaults } from './faults.ts';

describeFaults('SeaweedFS', await startSeaweedFs({ after }));
