package management

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
)

// notify tells of documents first, and of keys in a NOTIFY of their own (TS 36.579-1 5.3.22).
func (f *Function) notify(s *subscription) {
	if s.busy {
		return
	}
	diff := &config.XCAPDiff{Root: f.cfg.Root}
	if !s.final {
		f.addDocuments(s, diff)
	}
	if len(diff.Documents) == 0 && f.addKeys(s, diff) {
		return
	}
	if s.final { // a fetch has only one NOTIFY
		f.addDocuments(s, diff)
	}
	if !s.owed && len(diff.Documents)+len(diff.Elements) == 0 {
		return
	}
	req := &callsetup.Request{Method: callsetup.MethodNotify}
	if s.final {
		req = lastNotify("timeout")
		f.forget(s)
	}
	data, err := diff.Marshal()
	if err == nil {
		req.Body, err = s.protection.Protect(f.cfg.Rand, callsetup.Body{{ContentType: config.XCAPDiffContentType, Data: data}})
	}
	if err != nil {
		f.terminate(s, "probation")
		return
	}
	s.owed, s.busy = false, true
	f.emit(SendNotify{s.id, req})
}

func (f *Function) addDocuments(s *subscription, diff *config.XCAPDiff) {
	for _, r := range s.resources {
		if !r.stale || r.path.AUID == config.GroupKeysAUID {
			continue
		}
		if tag := f.tagOf(s, r.path); tag != r.told {
			diff.Documents = append(diff.Documents, config.DocumentChange{Selector: r.selector, NewETag: tag, PreviousETag: r.told})
			r.told = tag
		}
		r.stale = false
	}
}

// tagOf returns "" for a document that does not exist for the subscriber.
func (f *Function) tagOf(s *subscription, p config.Path) string {
	if !ForGroups(p) { // a partner has no credentials for these
		doc, _ := f.configuration(s.cms, p)
		return valueOf(doc).tag
	}
	if f.access(s, p) != nil {
		return ""
	}
	var r *rendered
	if g := f.live(p.Name); g != nil {
		r, _ = f.render(g)
	} else {
		r, _ = f.renderMirror(p.Name)
	}
	return valueOf(valueOf(r).whole).tag
}
