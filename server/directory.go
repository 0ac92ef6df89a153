package server

import "fmt"

// Users returns every user, in the order of their IDs.
func (s *Server) Users() (users []User) {
	s.do(func() {
		for _, u := range s.dir.Users() {
			users = append(users, u.Clone())
		}
	})
	return users
}

// Groups returns every group, temporary ones too, in the order of their IDs.
func (s *Server) Groups() (groups []Group) {
	s.do(func() {
		for _, g := range s.dir.Groups() {
			groups = append(groups, g.Clone())
		}
	})
	return groups
}

// SetUser adds a user or replaces the one with the same ID. It takes effect at once:
// a user who is now disabled leaves their calls.
func (s *Server) SetUser(u User) error {
	return s.changeDirectory(func() error { return s.setUser(u) })
}

// RemoveUser removes a user from the server, from every group and from every call.
func (s *Server) RemoveUser(id string) error {
	return s.changeDirectory(func() error { return s.removeUser(id) })
}

// SetGroup adds a group or replaces the one with the same ID. Users who are no longer
// members leave its call. Floor settings take effect with the next call.
func (s *Server) SetGroup(g Group) error {
	return s.changeDirectory(func() error { return s.provisionGroup(g) })
}

// RemoveGroup removes a group and ends its call.
func (s *Server) RemoveGroup(id string) error {
	return s.changeDirectory(func() error { return s.removeGroup(id) })
}

func (s *Server) change(f func() error) error {
	err := ErrClosed
	s.whileOpen(func() { err = f() })
	return err
}

// changeDirectory is change for what the store has to follow.
func (s *Server) changeDirectory(f func() error) error {
	var flushed <-chan error
	err := s.change(func() error {
		err := f()
		if err == nil {
			flushed = s.flushDocuments()
		}
		return err
	})
	if err != nil {
		return err
	}
	select {
	case err = <-flushed:
	case <-s.work.done:
		return ErrClosed
	}
	if err != nil {
		s.saveLedgerSoon()
		return fmt.Errorf("server: the change is in force, but its groups and keys are not: %w", err)
	}
	if err := s.saveLedger(); err != nil {
		s.saveLedgerSoon()
		return fmt.Errorf("server: the change is in force, but would not outlast a restart: %w", err)
	}
	return nil
}

func (s *Server) setUser(u User) error {
	if err := s.dir.SetUser(u); err != nil {
		return err
	}
	s.on.userChanged.fire(u.ID)
	return nil
}

func (s *Server) removeUser(id string) error {
	if s.dir.User(id) == nil {
		return fmt.Errorf("%w: user %s", ErrNotFound, id)
	}
	groups := s.dir.GroupsOf(id)
	s.dir.RemoveUser(id)
	s.on.userChanged.fire(id)
	for _, group := range groups {
		s.groupChanged(group, s.dir.RegroupedInto(group))
	}
	return nil
}

// provisionGroup sets a group that is the operator's.
func (s *Server) provisionGroup(g Group) error {
	err := s.setGroup(g)
	if err == nil {
		s.provisioned.groups[g.ID] = true
	}
	return err
}

func (s *Server) setGroup(g Group) error {
	if err := s.dir.SetGroup(g); err != nil {
		return err
	}
	s.groupChanged(g.ID, s.dir.RegroupedInto(g.ID))
	return nil
}

func (s *Server) removeGroup(id string) error {
	if s.dir.Group(id) == nil {
		return fmt.Errorf("%w: group %s", ErrNotFound, id)
	}
	temporary := s.dir.RegroupedInto(id)
	s.dir.RemoveGroup(id)
	delete(s.provisioned.groups, id)
	s.groupChanged(id, temporary)
	return nil
}

// groupChanged also tells of the temporary group whose members change with the group's.
func (s *Server) groupChanged(id, temporary string) {
	s.on.groupChanged.fire(id)
	if temporary != "" {
		s.on.groupChanged.fire(temporary)
	}
}
