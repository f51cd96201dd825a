import { z } from 'zod';

export const consumerGroup = z
  .string()
  .min(1)
  .max(255)
  .default('weir')
  .describe('The consumer group, which the replicas share.');
