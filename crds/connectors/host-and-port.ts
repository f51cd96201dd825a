import { z } from 'zod';

const PORT = '([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])';

export function hostAndPort(example: string): z.ZodString {
  const pattern = new RegExp(`^([A-Za-z0-9._-]+|\\[[0-9A-Fa-f:.]+\\]):${PORT}$`);
  return z.string().max(300).regex(pattern, `expected host:port, such as ${example}`);
}
