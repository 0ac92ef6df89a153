package callsetup

import (
	"fmt"
	"strconv"
	"strings"
)

// A ResourcePriority is a value of the Resource-Priority header in one of MCPTT's
// two namespaces (RFC 8101).
type ResourcePriority struct {
	Queue bool  // "mcpttq", which waits for resources; "mcpttp" pre-empts them
	Level uint8 // 0 to 15, the highest
}

// ParseResourcePriority reads a value such as "mcpttp.15".
func ParseResourcePriority(value string) (ResourcePriority, error) {
	namespace, number, _ := strings.Cut(strings.ToLower(strings.TrimSpace(value)), ".")
	if namespace != "mcpttp" && namespace != "mcpttq" {
		return ResourcePriority{}, fmt.Errorf("callsetup: resource priority %.40q: the namespace is neither mcpttp nor mcpttq", value)
	}
	level, err := strconv.ParseUint(number, 10, 4)
	if err != nil {
		return ResourcePriority{}, fmt.Errorf("callsetup: resource priority %.40q: the level is not 0 to 15", value)
	}
	return ResourcePriority{Queue: namespace == "mcpttq", Level: uint8(level)}, nil
}

// String returns the header value.
func (p ResourcePriority) String() string {
	if p.Queue {
		return "mcpttq." + strconv.Itoa(int(p.Level))
	}
	return "mcpttp." + strconv.Itoa(int(p.Level))
}

// ResourcePriority returns the first MCPTT priority in h. Other namespaces are
// ignored (RFC 4412 4.6.2).
func (h Header) ResourcePriority() (ResourcePriority, bool) {
	for _, value := range h.Values("Resource-Priority") {
		if p, err := ParseResourcePriority(value); err == nil {
			return p, true
		}
	}
	return ResourcePriority{}, false
}
