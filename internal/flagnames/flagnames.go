// Package flagnames prints sets of bit flags.
package flagnames

import (
	"cmp"
	"fmt"
	"math/bits"
	"strings"
)

// Join lists the flags in set, where names[i] stands for 1<<i.
func Join(set uint64, names ...string) string {
	var found []string
	for ; set != 0; set &= set - 1 {
		if i := bits.TrailingZeros64(set); i < len(names) {
			found = append(found, names[i])
		} else {
			found = append(found, fmt.Sprintf("1<<%d", i))
		}
	}
	return cmp.Or(strings.Join(found, ", "), "nothing")
}
