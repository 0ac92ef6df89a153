package config

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// An AUID is a kind of document, and the first segment of its XCAP path.
type AUID string

// The kinds of document.
const (
	InitialConfigAUID       AUID = "org.3gpp.mcptt.ue-init-config"
	UEConfigAUID            AUID = "org.3gpp.mcptt.ue-config"
	UserProfileAUID         AUID = "org.3gpp.mcptt.user-profile"
	ServiceConfigAUID       AUID = "org.3gpp.mcptt.service-config"
	GroupAUID               AUID = "org.openmobilealliance.groups"
	GroupKeysAUID           AUID = "org.3gpp.MCPTT-GKTP"
	MCDataUEConfigAUID      AUID = "org.3gpp.mcdata.ue-config"
	MCDataUserProfileAUID   AUID = "org.3gpp.mcdata.user-profile"
	MCDataServiceConfigAUID AUID = "org.3gpp.mcdata.service-config"
)

func (a AUID) String() string { return string(a) }

// A Path names a document, or a node of it, below an XCAP root (RFC 4825 6).
type Path struct {
	AUID      AUID
	User      string // the owner; empty for the global tree
	Directory string // such as "byGroupID"; may be empty
	Name      string
	Node      string // what follows "/~~/", as written, with its namespace bindings
}

const byGroupID = "byGroupID"

// InitialConfigPath returns the path of a device's [InitialConfig].
func InitialConfigPath(instanceID string) Path {
	return Path{AUID: InitialConfigAUID, User: "sip:" + strings.TrimPrefix(instanceID, "sip:"), Name: instanceID}
}

// UEConfigPath returns the path of a device's [UEConfig].
func UEConfigPath(user, instanceID string) Path {
	return Path{AUID: UEConfigAUID, User: user, Name: instanceID}
}

// UserProfilePath returns the path of a [UserProfile].
func UserProfilePath(user string, index uint8) Path {
	return Path{AUID: UserProfileAUID, User: user, Name: fmt.Sprintf("mcptt-user-profile-%d.xml", index)}
}

// ServiceConfigPath returns the path of the [ServiceConfig].
func ServiceConfigPath() Path { return Path{AUID: ServiceConfigAUID, Name: "service-config.xml"} }

// GroupPath returns the path of a [Group] by its ID.
func GroupPath(group string) Path { return Path{AUID: GroupAUID, Directory: byGroupID, Name: group} }

// NewGroupPath returns the path at which a group is created, given the
// GroupCreationXUI of the [InitialConfig] and a document name.
func NewGroupPath(creationXUI, name string) Path {
	return Path{AUID: GroupAUID, User: creationXUI, Name: name}
}

// GroupKeysPath returns the path to subscribe to for a group's [GroupKeys].
func GroupKeysPath(group string) Path {
	return Path{
		AUID:      GroupKeysAUID,
		Directory: byGroupID,
		Name:      group,
		Node:      "group/list-service/mgktp:GKTPs?xmlns(mgktp=" + groupKeysNamespace + ")",
	}
}

// MCDataUEConfigPath returns the path of a device's [MCDataUEConfig].
func MCDataUEConfigPath(user, instanceID string) Path {
	return Path{AUID: MCDataUEConfigAUID, User: user, Name: instanceID}
}

// MCDataUserProfilePath returns the path of an [MCDataUserProfile].
func MCDataUserProfilePath(user string, index uint8) Path {
	return Path{AUID: MCDataUserProfileAUID, User: user, Name: fmt.Sprintf("mcdata-user-profile-%d.xml", index)}
}

// MCDataServiceConfigPath returns the path of the [MCDataServiceConfig].
func MCDataServiceConfigPath() Path {
	return Path{AUID: MCDataServiceConfigAUID, Name: "mcdata-service-config.xml"}
}

// ParsePath reads a path relative to an XCAP root. IDs in it may be plain or
// percent-encoded. A path that ends in a slash names a collection, and has no Name.
func ParsePath(path string) (Path, error) {
	fail := func(cause string) (Path, error) {
		return Path{}, fmt.Errorf("config: XCAP path %.120q: %s", path, cause)
	}
	document, node, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/~~/")
	segments := strings.Split(document, "/")
	for i, segment := range segments {
		plain, err := url.PathUnescape(segment)
		switch {
		case err != nil:
			return fail(err.Error())
		case plain == "." || plain == ".." || plain == "" && i < len(segments)-1:
			return fail("a segment is empty or only dots")
		}
		segments[i] = plain
	}
	p := Path{AUID: AUID(segments[0]), Node: node}
	var rest []string
	switch {
	case len(segments) >= 3 && segments[1] == "global":
		rest = segments[2:]
	case len(segments) >= 4 && segments[1] == "users":
		p.User, rest = segments[2], segments[3:]
	default:
		return fail("not AUID/global/NAME or AUID/users/USER/NAME")
	}
	directories := rest[:len(rest)-1]
	if slices.ContainsFunc(directories, func(s string) bool { return strings.Contains(s, "/") }) {
		return fail("a directory name holds a slash")
	}
	p.Directory, p.Name = strings.Join(directories, "/"), rest[len(rest)-1]
	if p.Directory == "byGroup" { // an early server's spelling
		p.Directory = byGroupID
	}
	return p, nil
}

// String returns the path relative to the XCAP root, escaped for a URL.
func (p Path) String() string {
	segments := []string{string(p.AUID), "global"}
	if p.User != "" {
		segments = []string{string(p.AUID), "users", p.User}
	}
	if p.Directory != "" {
		segments = append(segments, strings.Split(p.Directory, "/")...)
	}
	segments = append(segments, p.Name)
	for i, segment := range segments {
		segments[i] = url.PathEscape(segment)
		if segment == "~~" {
			segments[i] = "%7E%7E"
		}
	}
	if p.Node != "" {
		segments = append(segments, "~~", p.Node)
	}
	return strings.Join(segments, "/")
}

// Group returns the group ID, if the path names a group or its keys by ID.
func (p Path) Group() (string, bool) {
	if p.User != "" || p.Directory != byGroupID {
		return "", false
	}
	return p.Name, true
}

// ProfileIndex returns the index in a user profile's name, if it has one.
func (p Path) ProfileIndex() (uint8, bool) {
	_, digits, _ := strings.Cut(strings.TrimSuffix(p.Name, ".xml"), "user-profile-")
	index, err := strconv.ParseUint(digits, 10, 8)
	if err != nil {
		return 0, false
	}
	return uint8(index), true
}
