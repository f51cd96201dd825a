import { after } from 'node:test';
import { startMinio } from '../../servers/minio.ts';
import { describeFaults } from './faults.ts';

describeFaults('MinIO', await startMinio({ after }));
