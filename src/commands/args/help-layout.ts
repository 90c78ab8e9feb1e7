// Commander gives the names a column as wide as the longest, and then has no room left to wrap the text.
import { Help, type HelpConfiguration } from 'commander'

const MAX_WIDTH = 80
const MAX_NAME_WIDTH = 26

export const HELP_LAYOUT: HelpConfiguration = {
  minWidthToWrap: 10,

  prepareContext(this: Help, { helpWidth = MAX_WIDTH }): void {
    this.helpWidth = Math.min(helpWidth, MAX_WIDTH)
  },

  padWidth: (command, help) => Math.min(Help.prototype.padWidth.call(help, command, help), MAX_NAME_WIDTH),

  /** A long name has a line of its own. */
  formatItem(name, width, text, help): string {
    const item = (shown: string): string => Help.prototype.formatItem.call(help, shown, width, text, help)
    return name.length > width && text ? `  ${name}\n${item('')}` : item(name)
  },
}
