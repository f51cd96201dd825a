import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { CheckSink } from '../../sdk/check.ts';

export const checkSink: CheckSink<'file'> = async ({ file }, { dataDirectory }) => {
  const path = resolve(dataDirectory, file.path);
  let nearest = path;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  const isFolder = statSync(nearest).isDirectory();
  if (nearest === path && isFolder) throw new Error(`${path} is a folder`);
  if (nearest !== path && !isFolder) throw new Error(`${path} cannot be made, since ${nearest} is a file`);
  accessSync(nearest, constants.W_OK);
  return `${path} can be written`;
};
