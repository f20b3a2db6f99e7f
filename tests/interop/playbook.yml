# The ordinary jobs of community.general's Redfish modules. test_redfish_clients.py gives the variables.
- hosts: localhost
  gather_facts: false
  module_defaults:
    community.general.redfish_info: &access
      baseuri: "{{ address }}"
      username: "{{ user }}"
      password: "{{ password }}"
      validate_certs: false
      timeout: 60
    community.general.redfish_command: *access
    community.general.redfish_config: *access
  tasks:
    - community.general.redfish_command: { category: Chassis, command: IndicatorLedBlink }
    - community.general.redfish_command:
        category: Accounts
        command: [AddUser, UpdateUserPassword, DisableUser]
        new_username: robot
        new_password: correct horse
        roleid: Operator
    - community.general.redfish_config:
        { category: Manager, command: SetServiceIdentification, resource_id: PMC, service_id: Row 4 }
    - community.general.redfish_command: { category: Manager, command: ClearLogs }

    - community.general.redfish_info:
        category: Chassis
        command:
          [GetChassisInventory, GetChassisPower, GetChassisThermals, GetFanInventory, GetPsuInventory, GetHealthReport]
      register: chassis
    - community.general.redfish_info:
        category: Manager
        command:
          [GetManagerInventory, GetManagerNicInventory, GetNetworkProtocols, GetLogs, GetHealthReport, GetServiceIdentification]
      register: manager
    - community.general.redfish_info: { category: Accounts, command: [ListUsers, GetAccountServiceConfig] }
      register: accounts
    - community.general.redfish_info: { category: Sessions, command: GetSessions }
      register: sessions
    - community.general.redfish_info:
        { category: Update, command: [GetFirmwareInventory, GetFirmwareUpdateCapabilities] }
      register: update
    - ansible.builtin.copy:
        dest: "{{ facts_file }}"
        content: >-
          {{ {"chassis": chassis, "manager": manager, "accounts": accounts, "sessions": sessions, "update": update}
          | to_json }}

    - community.general.redfish_command: { category: Accounts, command: DeleteUser, account_username: robot }
    - community.general.redfish_command:
        category: Update
        command: MultipartHTTPPushUpdate
        update_image_file: "{{ image }}"
        update_targets: [/redfish/v1/UpdateService/FirmwareInventory/BBU2]
      register: push
    - community.general.redfish_info:
        { category: Update, command: GetUpdateStatus, update_handle: "{{ push.return_values.update_status.handle }}" }
      register: progress
      until: progress.redfish_facts.update_status.status == "Completed"
      retries: 60
      delay: 2
    - community.general.redfish_command: { category: Manager, command: GracefulRestart }
