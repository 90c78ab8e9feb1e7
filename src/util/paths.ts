import { isAbsolute, relative, sep } from 'node:path'

/** Whether `path` is `folder`, or lies under it. Symbolic links are not looked at. */
export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path)
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way)
}

/** Equal for names that some file system takes for one: they differ only in case, or in Unicode's form. */
export const foldCase = (name: string): string => name.normalize('NFC').toUpperCase().toLowerCase()
