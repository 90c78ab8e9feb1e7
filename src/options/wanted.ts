// What the options say of which files, and how much of each, are wanted.
import type { ResolveOptions } from '../link/resolve.js'
import type { Settings } from './table.js'

export const wantedOf = ({ include, exclude, range, maxTries }: Settings): ResolveOptions => ({
  selection: (include ?? exclude) && { include, exclude },
  range,
  maxTries,
})
