// A download's addresses, as callers give them and as they are shown.
import { percentDecode } from '../../link/names.js'
import type { Target } from '../../link/target.js'

export const isWebUrl = (uri: string): boolean => /^(https?|ftp(e?s)?):\/\//i.test(uri)

const withoutLogin = (url: string): string => url.replace(/^(\s*[a-z]+:\/\/)[^/?#]*@/i, '$1')

/** An address without user names and passwords, those of a link's mirrors included. */
export function shownUri(uri: string): string {
  if (!/^\s*magnet:/i.test(uri)) return withoutLogin(uri)
  return uri.replace(/=([^&]*)/g, (whole, value: string) => {
    const url = percentDecode(value)
    return withoutLogin(url) === url ? whole : `=${encodeURIComponent(withoutLogin(url))}`
  })
}

/** Whether two targets trust the same hashes and size. */
export function sameTrust(a: Target, b: Target): boolean {
  const trust = ({ root, size, checksums }: Target): string => JSON.stringify([root?.urn, size, checksums])
  return trust(a) === trust(b)
}
