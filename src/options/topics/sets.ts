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
