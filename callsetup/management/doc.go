// Package management is the configuration and group management servers (CMS and GMS,
// 3GPP TS 24.484 and 24.481) as one pure machine. It makes the documents from a
// [directory.Directory], answers XCAP and GMOP requests, notifies xcap-diff subscribers,
// and keeps each group's master key.
//
// Slow work leaves as an output and comes back as an event: [Check] for a subscriber's
// credentials, [Seal] for group keys, and [Save] for the disk. No key is handed out, and
// no change is acknowledged, before it is saved.
//
// A group is either configured, which is whatever the directory gets from elsewhere, or
// made by a user through XCAP. Users cannot change a configured group. Of a configured
// group only the key is saved, with the names of those who may have it. The key is
// replaced when one of them is no longer an enabled member.
//
// With a [Partner], the function serves the groups that are opened to it to that system's GMS, and forms
// temporary groups with it through [AskPartner]. It serves a partner's groups to our users from
// the copies that the caller hands in as [Mirrored].
package management
