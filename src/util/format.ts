// Sizes and times for people. The daemon's page bundles this file too.
import prettyBytes from 'pretty-bytes'

export const sizeText = (bytes: number): string => prettyBytes(Math.round(bytes), { binary: true })

export const speedText = (bytes: number): string => `${sizeText(bytes)}/s`

export const countText = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`

export function durationText(seconds: number): string {
  const whole = Math.ceil(seconds)
  if (whole < 60) return `${whole} s`
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`
  if (whole < 86_400) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`
  return `${Math.floor(whole / 86_400)} d ${Math.floor((whole % 86_400) / 3600)} h`
}
