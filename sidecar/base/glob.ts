/** `*` stands for any run of characters and `?` for one. No backtracking beyond the last `*`. */
export function matchesGlob(glob: string, text: string): boolean {
  let globIndex = 0;
  let starIndex = -1;
  let retryIndex = 0;
  for (let index = 0; index < text.length; ) {
    if (glob[globIndex] === '*') {
      starIndex = ++globIndex;
      retryIndex = index;
    } else if (glob[globIndex] === '?' || glob[globIndex] === text[index]) {
      globIndex++;
      index++;
    } else if (starIndex < 0) {
      return false;
    } else {
      globIndex = starIndex;
      index = ++retryIndex;
    }
  }
  while (glob[globIndex] === '*') globIndex++;
  return globIndex === glob.length;
}
