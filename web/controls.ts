// Icons, buttons and messages that every view uses.
import { byId, h, setText, svg } from './dom.js'

const TOAST_MS = 5000

const ICONS = {
  pause: 'M9 6v12M15 6v12',
  play: 'M8 5.5v13l10.5-6.5z',
  retry: 'M19 12a7 7 0 1 1-2.5-5.4M17 3v4h-4',
  remove: 'M7 7l10 10M17 7L7 17',
  first: 'M6 5h12M12 19V9M8 13l4-4 4 4',
  copy: 'M9 9h10v11H9zM5 15V4h10',
  back: 'M14 6l-6 6 6 6',
  shield: 'M12 3l7 3v6c0 4-3 7.5-7 9-4-1.5-7-5-7-9V6zM9 12l2 2 4-4',
  warning: 'M12 4l9 16H3zM12 10v4M12 17v.01',
  theme: 'M20 14.5A8 8 0 0 1 9.5 4 8 8 0 1 0 20 14.5z',
}

export type IconName = keyof typeof ICONS

export const icon = (name: IconName): SVGElement =>
  svg('svg', { class: 'glyph', viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: ICONS[name] }))

/** Gives a button an icon, and a name for those who cannot see it. */
export function setIcon(element: HTMLElement, name: IconName, label: string): void {
  if (element.title === label) return
  element.title = element.ariaLabel = label
  element.replaceChildren(icon(name))
}

export function button(
  classes: string,
  onClick: () => void,
  ...children: (Node | string)[]
): HTMLButtonElement {
  const element = h('button', ...children)
  Object.assign(element, { type: 'button', className: classes, onclick: onClick })
  return element
}

let toastTimer: number | undefined

export function toast(text: string): void {
  setText(byId('toast'), text)
  clearTimeout(toastTimer)
  toastTimer = window.setTimeout(() => setText(byId('toast'), ''), TOAST_MS)
}

export async function copyLink(link: string): Promise<void> {
  try {
    await navigator.clipboard.writeText(link)
    toast('Link copied')
  } catch {
    // Browsers keep the clipboard from pages that come over plain HTTP from another host.
    prompt('Copy this link', link)
  }
}
