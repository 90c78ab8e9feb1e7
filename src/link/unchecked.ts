// Without a check of certificates, only a hash that came by another way shows that a file is the right one.
import type { Target } from './target.js'

export const UNCHECKED_WARNING =
  'warning: TLS certificates are not checked, and no hash that you gave vouches for the file, so anyone on the way could replace it'

export const holdsHash = ({
  root,
  pieces,
  torrent,
  checksums,
}: Partial<Pick<Target, 'root' | 'pieces' | 'torrent' | 'checksums'>>): boolean =>
  Boolean(root ?? pieces ?? torrent ?? checksums?.length)

/** What a URL supplies is no better than the connection that it came by. */
export const isFetched = (input: string): boolean => /^\W*([\w-]+=)?(https?|ftp(e?s)?|hf):/i.test(input)
