import type { ResolveOptions } from '../../link/resolve.js'
import { client, file } from '../declare.js'
import { filled, repeated, toggle } from '../kinds.js'

export const SETS = {
  include: file(
    repeated(filled('glob')),
    "only those of a set's files that match; a folder covers its contents",
  ),
  exclude: file(repeated(filled('glob')), "none of a set's files that match", { adds: true }),
  hfCache: client(toggle, "save an hf:// repository in Hugging Face's cache, in place of a folder", {
    only: 'get',
    instead: 'give it on the command line of "rootget get"',
  }),
}

/** What the options say of which files, and how much of each, are wanted. */
export function wantedOf(
  settings: Pick<ResolveOptions, 'range' | 'maxTries'> & ResolveOptions['selection'],
): ResolveOptions {
  const { include, exclude, range, maxTries } = settings
  return { selection: (include ?? exclude) && { include, exclude }, range, maxTries }
}
